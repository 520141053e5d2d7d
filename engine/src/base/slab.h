// Small blocks, packed by size on huge pages. A block has no header, so a key costs its own bytes;
// and a lookup among millions of blocks seldom misses the TLB, which is half its cost otherwise.
//
// A chunk is one huge page, cut into spans. A span holds blocks of one size until all of them are
// free, and is then anybody's; a chunk goes back to the system when all its spans are. Each thread
// keeps a few blocks of each size, and trades with the shared spans in batches, under one lock for
// each size. No thread owns a span, so any may free what another allocated.
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
    SLAB_STEP_BYTES = 16,
    SLAB_MAX_BYTES = 1024,
    SLAB_CLASSES = SLAB_MAX_BYTES / SLAB_STEP_BYTES,
    // For each size: room for a whole batch of retired records, which are soon wanted again.
    SLAB_CACHE_BYTES = 64 << 10,
};

struct free_block {
    struct free_block *next;
};

struct block_list {
    struct free_block *first;
    size_t count;
};

// Belongs to one thread. Zeroed memory is an empty cache.
struct slab_cache {
    struct block_list by_class[SLAB_CLASSES];
};

// `size` is 1 to SLAB_MAX_BYTES.
static inline size_t slab_block_bytes(size_t size) {
    return (size + SLAB_STEP_BYTES - 1) / SLAB_STEP_BYTES * SLAB_STEP_BYTES;
}

static inline struct block_list *slab_list_for(struct slab_cache *cache, size_t size) {
    return &cache->by_class[(size - 1) / SLAB_STEP_BYTES];
}

static inline void block_list_push(struct block_list *list, void *block) {
    struct free_block *freed = block;
    freed->next = list->first;
    list->first = freed;
    list->count++;
}

static inline void *block_list_pop(struct block_list *list) {
    struct free_block *block = list->first;
    list->first = block->next;
    list->count--;
    return block;
}

// Null if the cache has none. Then try slab_refill().
static inline void *slab_take(struct slab_cache *cache, size_t size) {
    struct block_list *list = slab_list_for(cache, size);
    return list->count == 0 ? NULL : block_list_pop(list);
}

// Gets the cache more blocks of this size if it can, from a new chunk only if it may grow.
void slab_refill(struct slab_cache *cache, size_t size, bool may_grow);

// Gives the list's blocks back to their spans, until `keep` are left.
void slab_return(struct block_list *list, size_t block_bytes, size_t keep);

static inline void slab_free(struct slab_cache *cache, void *block, size_t size) {
    struct block_list *list = slab_list_for(cache, size);
    block_list_push(list, block);
    if (list->count * slab_block_bytes(size) > SLAB_CACHE_BYTES) {
        slab_return(list, slab_block_bytes(size), list->count / 2);
    }
}

// Empties the cache, whose blocks would otherwise keep their spans from being freed.
void slab_flush(struct slab_cache *cache);

// Memory in chunks that no thread has: the price of fragmentation.
size_t slab_idle_bytes(void);
