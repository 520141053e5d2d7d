#include "base/slab.h"

#include "base/cpu.h"
#include "base/list.h"
#include "base/lock.h"
#include "base/pages.h"

enum {
    CHUNK_BYTES = HUGE_PAGE_BYTES,
    SPAN_BYTES = 64 << 10,
    SPANS_PER_CHUNK = CHUNK_BYTES / SPAN_BYTES,
    REFILL_BYTES = 8 << 10,
};

static const uint32_t ALL_SPANS = UINT32_MAX;
_Static_assert(SPANS_PER_CHUNK == 32, "a chunk has one bit for each span");

// At the start of a span, which is aligned to its size. Guarded by its class's lock.
struct span {
    CACHE_ALIGNED struct link link; // listed while it has a block to give
    struct block_list freed;
    uint32_t untouched_offset; // blocks from here on have never been given out
    uint32_t given_count;

    // Only in a chunk's first span, and guarded by the pool's lock instead.
    struct link chunk_link; // listed while the chunk has a free span
    uint32_t free_spans;
};

_Static_assert(sizeof(struct span) == CACHE_LINE_BYTES, "so a 64-byte block is one cache line");

// A class's lock is taken before the pool's.
static struct size_class {
    CACHE_ALIGNED struct lock lock;
    struct list spans;
} classes[SLAB_CLASSES];

static struct {
    CACHE_ALIGNED struct lock lock;
    struct list chunks;
    CACHE_ALIGNED _Atomic int64_t idle_bytes;
} pool;

__attribute__((constructor)) static void init_lists(void) {
    list_init(&pool.chunks);
    for (size_t i = 0; i < SLAB_CLASSES; i++) {
        list_init(&classes[i].spans);
    }
}

static struct span *round_down(const void *address, uintptr_t alignment) {
    return (struct span *)((uintptr_t)address & ~(alignment - 1));
}

static void add_idle_bytes(int64_t bytes) {
    atomic_fetch_add_explicit(&pool.idle_bytes, bytes, memory_order_relaxed);
}

size_t slab_idle_bytes(void) {
    int64_t bytes = atomic_load_explicit(&pool.idle_bytes, memory_order_relaxed);
    return bytes < 0 ? 0 : (size_t)bytes;
}

static void add_chunk(void) {
    struct span *chunk = pages_try_map_huge(CHUNK_BYTES);
    if (chunk != NULL) {
        chunk->free_spans = ALL_SPANS;
        list_append(&pool.chunks, &chunk->chunk_link);
        add_idle_bytes(CHUNK_BYTES);
    }
}

static struct span *take_span(bool may_grow) {
    lock_acquire(&pool.lock);
    if (list_is_empty(&pool.chunks) && may_grow) {
        add_chunk();
    }
    struct span *span = NULL;
    if (!list_is_empty(&pool.chunks)) {
        struct span *chunk = CONTAINER_OF(list_first(&pool.chunks), struct span, chunk_link);
        span =
            (struct span *)((char *)chunk + (size_t)__builtin_ctz(chunk->free_spans) * SPAN_BYTES);
        chunk->free_spans &= chunk->free_spans - 1;
        if (chunk->free_spans == 0) {
            list_remove(&chunk->chunk_link);
        }
    }
    lock_release(&pool.lock);
    return span;
}

static void return_span(struct span *span) {
    struct span *chunk = round_down(span, CHUNK_BYTES);
    lock_acquire(&pool.lock);
    list_remove(&chunk->chunk_link);
    chunk->free_spans |= UINT32_C(1) << ((char *)span - (char *)chunk) / SPAN_BYTES;
    // The last source of spans is kept, or a size at the edge would map and unmap it over and over.
    bool is_needless = chunk->free_spans == ALL_SPANS && !list_is_empty(&pool.chunks);
    if (!is_needless) {
        // At the back, so that a chunk which is emptying is the last to be used again.
        list_append(&pool.chunks, &chunk->chunk_link);
    }
    lock_release(&pool.lock);
    if (is_needless) {
        pages_unmap(chunk, CHUNK_BYTES);
        add_idle_bytes(-CHUNK_BYTES);
    }
}

static struct size_class *class_of(size_t block_bytes) {
    return &classes[block_bytes / SLAB_STEP_BYTES - 1];
}

static struct span *span_with_room(struct size_class *class, bool may_grow) {
    if (!list_is_empty(&class->spans)) {
        return CONTAINER_OF(list_first(&class->spans), struct span, link);
    }
    struct span *span = take_span(may_grow);
    if (span != NULL) {
        span->freed = (struct block_list){0};
        span->untouched_offset = sizeof *span;
        span->given_count = 0;
        list_append(&class->spans, &span->link);
    }
    return span;
}

static void *take_block(struct span *span, size_t block_bytes) {
    void *block;
    if (span->freed.count > 0) {
        block = block_list_pop(&span->freed);
    } else {
        block = (char *)span + span->untouched_offset;
        span->untouched_offset += (uint32_t)block_bytes;
    }
    span->given_count++;
    if (span->freed.count == 0 && span->untouched_offset + block_bytes > SPAN_BYTES) {
        list_remove(&span->link);
    }
    return block;
}

void slab_refill(struct slab_cache *cache, size_t size, bool may_grow) {
    size_t block_bytes = slab_block_bytes(size);
    struct size_class *class = class_of(block_bytes);
    size_t taken_bytes = 0;
    lock_acquire(&class->lock);
    for (struct span *span;
         taken_bytes < REFILL_BYTES && (span = span_with_room(class, may_grow)) != NULL;) {
        block_list_push(slab_list_for(cache, size), take_block(span, block_bytes));
        taken_bytes += block_bytes;
    }
    lock_release(&class->lock);
    add_idle_bytes(-(int64_t)taken_bytes);
}

void slab_return(struct block_list *list, size_t block_bytes, size_t keep) {
    struct size_class *class = class_of(block_bytes);
    add_idle_bytes((int64_t)((list->count - keep) * block_bytes));
    lock_acquire(&class->lock);
    while (list->count > keep) {
        void *block = block_list_pop(list);
        struct span *span = round_down(block, SPAN_BYTES);
        block_list_push(&span->freed, block);
        if (--span->given_count == 0) {
            list_remove(&span->link);
            return_span(span);
        } else if (!link_is_listed(&span->link)) {
            list_append(&class->spans, &span->link);
        }
    }
    lock_release(&class->lock);
}

void slab_flush(struct slab_cache *cache) {
    for (size_t size = SLAB_STEP_BYTES; size <= SLAB_MAX_BYTES; size += SLAB_STEP_BYTES) {
        if (slab_list_for(cache, size)->count > 0) {
            slab_return(slab_list_for(cache, size), size, 0);
        }
    }
}
