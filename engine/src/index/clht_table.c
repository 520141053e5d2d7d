#include "index/clht_table.h"

#include <stdio.h>
#include <stdlib.h>

const struct record *clht_find(struct index *index, struct thread *thread, const struct key *key) {
    (void)thread;
    struct home home = clht_home((struct clht *)index, key->hash);
    return chain_find(home.chain, home.tag, key->bytes).record;
}

// The order of a record and a key, by (hash, bytes).
static int compare_in_full(const struct record *record, const struct key *key) {
    int by_bytes = bytes_compare(record_key(record), key->bytes);
    uint64_t hash = by_bytes == 0 ? key->hash : hash_bytes(record_key(record));
    return hash == key->hash ? by_bytes : (hash > key->hash) - (hash < key->hash);
}

// Within a chain, tags sort as hashes do, so only a tie has to read a record.
static bool sorts_before(entry a, entry b) {
    if (entry_tag(a) != entry_tag(b)) {
        return entry_tag(a) < entry_tag(b);
    }
    struct key b_key = key_of(record_key(entry_record(b)));
    return compare_in_full(entry_record(a), &b_key) < 0;
}

static bool is_sought(entry word, uint16_t key_tag, const struct key *key, enum seek_mode mode) {
    if (entry_tag(word) != key_tag) {
        return entry_tag(word) > key_tag;
    }
    int order = compare_in_full(entry_record(word), key);
    return mode == SEEK_AFTER ? order > 0 : order >= 0;
}

// Goes from chain to chain by hash, not by number, so each may be in a different table.
const struct record *clht_seek(struct index *index, struct thread *thread, const struct key *key,
                               enum seek_mode mode) {
    (void)thread;
    assert(mode != SEEK_BEFORE);
    struct key from = key != NULL ? *key : (struct key){0}; // no key is empty
    for (;;) {
        struct home home = clht_home((struct clht *)index, from.hash);
        struct chain_walk walk = {.bucket = home.chain};
        entry least = 0;
        for (entry word; (word = chain_next(&walk)) != 0;) {
            if (is_sought(word, home.tag, &from, mode) &&
                (least == 0 || sorts_before(word, least))) {
                least = word;
            }
        }
        uint64_t last_hash = from.hash | UINT64_MAX >> home.table->bits;
        if (least != 0 || last_hash == UINT64_MAX) {
            return entry_record(least);
        }
        from = (struct key){.hash = last_hash + 1};
    }
}

// Each round reads the buckets that the one before asked for. Most keys need one round.
void clht_prefetch(struct index *index, const struct key *keys, size_t count) {
    assert(count <= PREFETCH_MAX_KEYS);
    struct home pending[PREFETCH_MAX_KEYS];
    for (size_t i = 0; i < count; i++) {
        pending[i] = clht_home((struct clht *)index, keys[i].hash);
        cpu_prefetch(pending[i].chain);
    }
    while (count > 0) {
        size_t unmatched = 0;
        for (size_t i = 0; i < count; i++) {
            struct home home = pending[i];
            unsigned matches = bucket_matches(home.chain, home.tag);
            if (matches != 0) {
                entry word = bucket_load(home.chain, (unsigned)__builtin_ctz(matches));
                // Even a small record usually lies across two cache lines.
                uintptr_t address = (uintptr_t)entry_record(word);
                cpu_prefetch((const void *)address);
                cpu_prefetch((const void *)(address + CACHE_LINE_BYTES - 1));
                continue;
            }
            home.chain = bucket_next(home.chain);
            if (home.chain != NULL) {
                cpu_prefetch(home.chain);
                cpu_prefetch(&home.chain->slots[BUCKET_SLOTS - 1]);
                pending[unmatched++] = home;
            }
        }
        count = unmatched;
    }
}

static void require(bool holds, const char *invariant) {
    if (!holds) {
        (void)fprintf(stderr, "gracekv: broken hash table invariant: %s\n", invariant);
        abort();
    }
}

static size_t audit_chain(const struct clht *clht, struct bucket *chain) {
    require(!lock_is_held(&chain->lock), "no chain is left locked");
    for (struct bucket *extra = bucket_next(chain); extra != NULL; extra = bucket_next(extra)) {
        require(!bucket_is_empty(extra), "no overflow bucket is empty");
    }
    size_t count = 0;
    struct chain_walk walk = {.bucket = chain};
    for (entry word; (word = chain_next(&walk)) != 0; count++) {
        require(entry_record(word) != NULL, "an empty slot has no tag");
        struct key key = key_of(record_key(entry_record(word)));
        struct home home = clht_home(clht, key.hash);
        require(home.chain == chain && home.tag == entry_tag(word), "a key is where its hash says");
        require(chain_find(chain, home.tag, key.bytes).record == entry_record(word),
                "no key is there twice");
    }
    return count;
}

size_t clht_audit(struct index *index) {
    const struct clht *clht = (struct clht *)index;
    require(!lock_is_held(&clht->resize_lock), "no resize is left locked");
    size_t count = 0;
    for (struct table *table = clht_table(clht); table != NULL; table = table_successor(table)) {
        require(table_moved(table) < table_chains(table), "a finished resize drops its old table");
        for (size_t number = table_moved(table); number < table_chains(table); number++) {
            count += audit_chain(clht, &table->buckets[number]);
        }
    }
    require((int64_t)count == clht_key_count(clht), "the threads' counts add up to the keys");
    return count;
}
