// CLHT's tables: which chain a hash belongs to, and everything that only reads. Nothing here
// depends on how writers exclude each other. clht.c has the design.
#pragma once

#include "index/clht_bucket.h"

// 2^bits chains. A hash's top bits choose the chain, and the next TAG_BITS are its tag.
struct table {
    struct bucket *buckets;
    unsigned bits;
    // Chains numbered below `moved` now live in `successor`, and their memory here may be gone.
    _Atomic size_t moved;
    _Atomic(struct table *) successor;
};

struct clht {
    struct index base;
    _Atomic(struct table *) table; // the older one, while there are two
    unsigned thread_count;

    // Held for one step of a resize, and taken before any chain's lock. Nobody waits for it.
    CACHE_ALIGNED struct lock resize_lock;

    struct {
        CACHE_ALIGNED struct tally keys;
    } shares[]; // by thread
};

// Where a hash belongs.
struct home {
    struct table *table;
    struct bucket *chain;
    uint16_t tag;
};

static inline size_t table_chains(const struct table *table) {
    return (size_t)1 << table->bits;
}

static inline size_t table_chain_number(const struct table *table, uint64_t hash) {
    return hash >> (64 - table->bits);
}

static inline struct home table_home(struct table *table, uint64_t hash) {
    return (struct home){table, &table->buckets[table_chain_number(table, hash)],
                         (uint16_t)(hash << table->bits >> (64 - TAG_BITS))};
}

// Acquire, paired with the release that advances it: whoever is sent on to the successor finds the
// chain's entries there.
static inline size_t table_moved(const struct table *table) {
    return atomic_load_explicit(&table->moved, memory_order_acquire);
}

static inline bool table_has_moved(const struct table *table, uint64_t hash) {
    return table_chain_number(table, hash) < table_moved(table);
}

// Relaxed: it is followed only after table_moved(), or under the resize lock.
static inline struct table *table_successor(const struct table *table) {
    return atomic_load_explicit(&table->successor, memory_order_relaxed);
}

// Acquire, paired with the release that ends a resize, for the same reason as table_moved().
static inline struct table *clht_table(const struct clht *clht) {
    return atomic_load_explicit(&clht->table, memory_order_acquire);
}

static inline struct home clht_home(const struct clht *clht, uint64_t hash) {
    struct table *table = clht_table(clht);
    race_point("clht.loaded-table");
    while (table_has_moved(table, hash)) {
        table = table_successor(table);
    }
    race_point("clht.found-home");
    return table_home(table, hash);
}

// Exact when no write is in progress.
static inline int64_t clht_key_count(const struct clht *clht) {
    int64_t count = 0;
    for (unsigned id = 0; id < clht->thread_count; id++) {
        count += tally_read(&clht->shares[id].keys);
    }
    return count;
}

// As in struct index_type.
const struct record *clht_find(struct index *index, struct thread *thread, const struct key *key);
const struct record *clht_seek(struct index *index, struct thread *thread, const struct key *key,
                               enum seek_mode mode);
void clht_prefetch(struct index *index, const struct key *keys, size_t count);
size_t clht_audit(struct index *index);
