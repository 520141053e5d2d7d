// CLHT's buckets, and the reads of a chain of them. clht.c has the design.
#pragma once

#include "base/lock.h"
#include "base/race_point.h"
#include "index/index.h"

enum {
    BUCKET_SLOTS = 6,
    TAG_BITS = 16,
    POINTER_BITS = 64 - TAG_BITS,
};

// A record's address below 16 bits of its key's hash, or 0 for none. Linux gives out no address
// above 48 bits unless it is asked to.
typedef uint64_t entry;

struct bucket {
    struct lock lock; // in a chain's first bucket, for the whole chain
    _Atomic(struct bucket *) overflow;
    _Atomic entry slots[BUCKET_SLOTS];
};

_Static_assert(sizeof(struct bucket) == CACHE_LINE_BYTES, "a bucket is one cache line");

static inline entry entry_of(const struct record *record, uint16_t tag) {
    assert((uintptr_t)record >> POINTER_BITS == 0);
    return (uint64_t)tag << POINTER_BITS | (uintptr_t)record;
}

static inline uint16_t entry_tag(entry word) {
    return (uint16_t)(word >> POINTER_BITS);
}

static inline const struct record *entry_record(entry word) {
    return (const struct record *)(uintptr_t)(word << TAG_BITS >> TAG_BITS);
}

// Acquire, paired with bucket_store(), or a reader could see a record before its contents. An empty
// slot needs it too: whoever sees a key gone must see what its remover had done before.
static inline entry bucket_load(const struct bucket *bucket, unsigned slot) {
    return atomic_load_explicit(&bucket->slots[slot], memory_order_acquire);
}

static inline void bucket_store(struct bucket *bucket, unsigned slot, entry word) {
    atomic_store_explicit(&bucket->slots[slot], word, memory_order_release);
}

// Acquire, paired with bucket_link(), or a reader could see a bucket before its slots.
static inline struct bucket *bucket_next(const struct bucket *bucket) {
    return atomic_load_explicit(&bucket->overflow, memory_order_acquire);
}

static inline void bucket_link(struct bucket *bucket, struct bucket *next) {
    atomic_store_explicit(&bucket->overflow, next, memory_order_release);
}

// One bit for each slot that has the tag. It does not branch: a key's slot cannot be predicted,
// and a wrong guess would throw away the work that the CPU has begun on the next lookup.
static inline unsigned bucket_matches(const struct bucket *bucket, uint16_t tag) {
    unsigned matches = 0;
#pragma GCC unroll 6
    for (unsigned slot = 0; slot < BUCKET_SLOTS; slot++) {
        matches |= (unsigned)(entry_tag(bucket_load(bucket, slot)) == tag) << slot;
    }
    return matches;
}

static inline bool bucket_is_empty(const struct bucket *bucket) {
    entry any = 0;
    for (unsigned slot = 0; slot < BUCKET_SLOTS; slot++) {
        any |= bucket_load(bucket, slot);
    }
    return any == 0;
}

// Where a key was found. `record` is null if it was not.
struct hit {
    const struct record *record;
    struct bucket *bucket;
    unsigned slot;
};

static inline struct hit chain_find(struct bucket *chain, uint16_t tag, struct bytes key) {
    for (struct bucket *bucket = chain; bucket != NULL; bucket = bucket_next(bucket)) {
        for (unsigned left = bucket_matches(bucket, tag); left != 0; left &= left - 1) {
            unsigned slot = (unsigned)__builtin_ctz(left);
            race_point("clht.matched-tag");
            // The tag is a hint, and the slot may have changed since. The whole key decides.
            const struct record *record = entry_record(bucket_load(bucket, slot));
            if (record != NULL && bytes_equal(record_key(record), key)) {
                return (struct hit){record, bucket, slot};
            }
        }
        race_point("clht.searched-bucket");
    }
    return (struct hit){0};
}

// A walk over a chain's entries. Start it as {.bucket = chain}.
struct chain_walk {
    const struct bucket *bucket;
    unsigned slot;
};

// The next entry, or 0 at the end.
static inline entry chain_next(struct chain_walk *walk) {
    while (walk->bucket != NULL) {
        while (walk->slot < BUCKET_SLOTS) {
            entry word = bucket_load(walk->bucket, walk->slot++);
            if (word != 0) {
                return word;
            }
        }
        *walk = (struct chain_walk){.bucket = bucket_next(walk->bucket)};
    }
    return 0;
}
