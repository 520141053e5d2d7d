// CLHT, the lock-based cache-line hash table: David, Guerraoui, Che and Trigonakis, "Designing
// ASCY-compliant Concurrent Search Data Structures", section 2.1.
//
// A bucket is one cache line: a lock, an overflow link and six slots. A slot is one atomic word,
// a pointer to an immutable record with a tag from its hash, so one load is the paper's atomic
// snapshot and one store is any write. Writers lock the first bucket of a chain. Readers never
// lock, wait, retry or store, and need only the reclaim domain. They rely on two invariants:
//
// - While a key is present, it keeps its slot in its chain. So a search cannot be overtaken.
// - A chain that has moved to the next table, and an overflow bucket that has been unlinked, never
//   change again. A reader that is still there sees them as they were at a moment of its call.
//
// The paper stops all writers to resize. Here each write moves a few chains into a table of twice
// the size, in order, and a cursor says how far that has got. The cursor passes a chain while the
// chain is locked: that one store redirects its readers and writers. The new table's pages are
// first touched just ahead of the cursor, and the old table's are retired just behind it. If writes
// stop halfway nothing is slower, since the cursor sends each lookup straight to the right table.

#include "index/clht.h"

#include <stdlib.h>

#include "index/clht_table.h"

enum {
    FIRST_TABLE_BITS = 6, // one page
    MAX_FULL_PERCENT = 75,
    CHAINS_PER_STEP = 8,
    CHAINS_PER_SLICE = (2 << 20) / sizeof(struct bucket), // unmapped together
};

_Static_assert((1 << FIRST_TABLE_BITS) % CHAINS_PER_STEP == 0, "steps end where slices do");

// Null if memory is short.
static struct table *table_create(struct heap *heap, unsigned bits) {
    struct table *table = heap_try_alloc(heap, sizeof *table);
    if (table == NULL) {
        return NULL;
    }
    *table = (struct table){heap_try_map(heap, sizeof(struct bucket) << bits), bits, 0, NULL};
    if (table->buckets == NULL) {
        heap_free(heap, table, sizeof *table);
        return NULL;
    }
    return table;
}

static size_t slice_chains(const struct table *table) {
    return table_chains(table) < CHAINS_PER_SLICE ? table_chains(table) : CHAINS_PER_SLICE;
}

// Returns whether the chain had to be lengthened. No other writer may have the chain.
static bool chain_add(struct bucket *chain, struct heap *heap, entry word) {
    struct bucket *last = chain;
    for (struct bucket *bucket = chain; bucket != NULL; bucket = bucket_next(bucket)) {
        for (unsigned slot = 0; slot < BUCKET_SLOTS; slot++) {
            if (bucket_load(bucket, slot) == 0) {
                bucket_store(bucket, slot, word);
                return false;
            }
        }
        last = bucket;
    }
    // Filled first, then linked. The paper's Figure 3 has it the other way round.
    struct bucket *overflow = heap_alloc(heap, sizeof *overflow);
    *overflow = (struct bucket){.slots = {word}};
    bucket_link(last, overflow);
    race_point("clht.linked-overflow");
    return true;
}

// An overflow bucket goes with its last key, or every chain would stay as long as it has ever been.
static void chain_remove(struct bucket *chain, struct thread *thread, struct hit hit) {
    bucket_store(hit.bucket, hit.slot, 0);
    if (hit.bucket != chain && bucket_is_empty(hit.bucket)) {
        struct bucket *previous = chain;
        while (bucket_next(previous) != hit.bucket) {
            previous = bucket_next(previous);
        }
        bucket_link(previous, bucket_next(hit.bucket));
        retire(thread, hit.bucket, sizeof *hit.bucket, heap_free);
    }
}

// The two chains that it fills need no lock: nobody else can reach them until the cursor passes.
static void move_chain(struct table *table, struct thread *thread, size_t number) {
    struct bucket *chain = &table->buckets[number];
    lock_acquire(&chain->lock);
    struct chain_walk walk = {.bucket = chain};
    for (entry word; (word = chain_next(&walk)) != 0;) {
        const struct record *record = entry_record(word);
        struct home home = table_home(table_successor(table), hash_bytes(record_key(record)));
        chain_add(home.chain, &thread->heap, entry_of(record, home.tag));
    }
    race_point("clht.copied-chain");
    atomic_store_explicit(&table->moved, number + 1, memory_order_release); // see table_moved()
    lock_release(&chain->lock);
    race_point("clht.moved-chain");

    for (struct bucket *extra = bucket_next(chain); extra != NULL; extra = bucket_next(extra)) {
        retire(thread, extra, sizeof *extra, heap_free);
    }
}

static void move_some_chains(struct clht *clht, struct table *table, struct thread *thread) {
    size_t first = table_moved(table);
    size_t end = first + CHAINS_PER_STEP;
    for (size_t number = first; number < end; number++) {
        struct chain_walk walk = {.bucket = &table->buckets[number]};
        for (entry word; (word = chain_next(&walk)) != 0;) {
            cpu_prefetch(entry_record(word)); // to be hashed again
        }
    }
    for (size_t number = first; number < end; number++) {
        move_chain(table, thread, number);
    }
    size_t slice = slice_chains(table);
    if (end % slice == 0) {
        retire(thread, &table->buckets[end - slice], slice * sizeof(struct bucket), heap_unmap);
    }
    if (end == table_chains(table)) {
        atomic_store_explicit(&clht->table, table_successor(table), memory_order_release);
        retire(thread, table, sizeof *table, heap_free);
    }
}

static bool is_too_full(const struct clht *clht, const struct table *table) {
    int64_t slots = (int64_t)table_chains(table) * BUCKET_SLOTS;
    return clht_key_count(clht) * 100 > slots * MAX_FULL_PERCENT;
}

// Without memory for a larger table, chains lengthen, and the next overflow tries again.
static void try_resize_step(struct clht *clht, struct thread *thread) {
    if (lock_is_held(&clht->resize_lock) || !lock_try_acquire(&clht->resize_lock)) {
        return;
    }
    struct table *table = clht_table(clht);
    if (table_successor(table) == NULL && is_too_full(clht, table)) {
        atomic_store_explicit(&table->successor, table_create(&thread->heap, table->bits + 1),
                              memory_order_relaxed);
    }
    if (table_successor(table) != NULL) {
        move_some_chains(clht, table, thread);
    }
    lock_release(&clht->resize_lock);
}

static struct home lock_home(const struct clht *clht, uint64_t hash) {
    for (;;) {
        struct home home = clht_home(clht, hash);
        lock_acquire(&home.chain->lock);
        if (!table_has_moved(home.table, hash)) {
            return home;
        }
        lock_release(&home.chain->lock);
    }
}

static const struct record *clht_exchange(struct index *index, struct thread *thread,
                                          const struct key *key, const struct record *replacement) {
    struct clht *clht = (struct clht *)index;
    if (replacement == NULL && clht_find(index, thread, key) == NULL) {
        return NULL; // a write that changes nothing stores nothing: the paper's ASCY3
    }
    struct home home = lock_home(clht, key->hash);
    struct hit hit = chain_find(home.chain, home.tag, key->bytes);
    bool overflowed = false;
    if (hit.record != NULL && replacement != NULL) {
        bucket_store(hit.bucket, hit.slot, entry_of(replacement, home.tag));
    } else if (hit.record != NULL) {
        chain_remove(home.chain, thread, hit);
        tally_add(&clht->shares[thread->id].keys, -1);
    } else if (replacement != NULL) {
        overflowed = chain_add(home.chain, &thread->heap, entry_of(replacement, home.tag));
        tally_add(&clht->shares[thread->id].keys, 1);
    }
    lock_release(&home.chain->lock);

    // Counting the keys reads every thread's cache line, so only an overflow prompts it.
    if (overflowed || table_successor(clht_table(clht)) != NULL) {
        try_resize_step(clht, thread);
    }
    return hit.record;
}

static void chain_destroy(struct bucket *chain, struct heap *heap) {
    struct chain_walk walk = {.bucket = chain};
    for (entry word; (word = chain_next(&walk)) != 0;) {
        record_free(heap, entry_record(word));
    }
    for (struct bucket *extra = bucket_next(chain), *next; extra != NULL; extra = next) {
        next = bucket_next(extra);
        heap_free(heap, extra, sizeof *extra);
    }
}

static void clht_destroy(struct index *index, struct heap *heap) {
    for (struct table *table = clht_table((struct clht *)index), *next; table != NULL;
         table = next) {
        size_t moved = table_moved(table);
        for (size_t number = moved; number < table_chains(table); number++) {
            chain_destroy(&table->buckets[number], heap);
        }
        size_t retired = moved - moved % slice_chains(table);
        heap_unmap(heap, &table->buckets[retired],
                   (table_chains(table) - retired) * sizeof(struct bucket));
        next = table_successor(table);
        heap_free(heap, table, sizeof *table);
    }
    free(index);
}

static struct index *clht_create(struct heap *heap, unsigned thread_count) {
    struct clht *clht = try_alloc_aligned(sizeof *clht + thread_count * sizeof clht->shares[0]);
    struct table *table = clht != NULL ? table_create(heap, FIRST_TABLE_BITS) : NULL;
    if (table == NULL) {
        free(clht);
        return NULL;
    }
    clht->base.type = &clht_type;
    clht->thread_count = thread_count;
    atomic_init(&clht->table, table);
    return &clht->base;
}

const struct index_type clht_type = {
    .name = "clht",
    .ordered = false,
    .create = clht_create,
    .destroy = clht_destroy,
    .find = clht_find,
    .exchange = clht_exchange,
    .seek = clht_seek,
    .prefetch = clht_prefetch,
    .audit = clht_audit,
};
