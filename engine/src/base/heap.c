#include "base/heap.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#include "base/cpu.h"

enum {
    // Address space only: it is never touched. Far more than the writes in progress can need.
    RESERVE_BYTES = 64 << 20,
    // Left free for Python and gRPC, which cannot draw on the reserve. It is more than the 64 MiB
    // that glibc takes at a time for a thread's arena.
    HEADROOM_BYTES = 80 << 20,
    PROBE_INTERVAL_BYTES = 4 << 20,
};

static _Atomic(void *) reserve;

static void *try_map(size_t size) {
    void *pages = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    return pages == MAP_FAILED ? NULL : pages;
}

static bool can_map(size_t size) {
    void *pages = try_map(size);
    return pages != NULL && munmap(pages, size) == 0;
}

bool heap_has_room(void) {
    if (atomic_load_explicit(&reserve, memory_order_relaxed) != NULL) {
        return true;
    }
    void *pages = can_map(RESERVE_BYTES + HEADROOM_BYTES) ? try_map(RESERVE_BYTES) : NULL;
    void *missing = NULL;
    if (pages != NULL && !atomic_compare_exchange_strong(&reserve, &missing, pages)) {
        munmap(pages, RESERVE_BYTES);
    }
    return pages != NULL;
}

static void spend_reserve(void) {
    void *pages = atomic_exchange(&reserve, NULL);
    if (pages != NULL) {
        munmap(pages, RESERVE_BYTES);
    }
}

// Stops new writes while the rest of the process can still allocate, and so can still answer them.
static void keep_headroom(struct heap *heap, size_t allocated_bytes) {
    heap->unprobed_bytes += allocated_bytes;
    if (heap->unprobed_bytes >= PROBE_INTERVAL_BYTES) {
        heap->unprobed_bytes = 0;
        if (!can_map(HEADROOM_BYTES)) {
            spend_reserve();
        }
    }
}

void *heap_try_alloc(struct heap *heap, size_t size) {
    void *block = malloc(size);
    if (block != NULL) {
        tally_add(&heap->bytes, (int64_t)size);
        keep_headroom(heap, size);
    } else {
        spend_reserve();
    }
    return block;
}

void *heap_alloc(struct heap *heap, size_t size) {
    // More than two tries, because another thread may be midway through spending the reserve.
    for (unsigned tries = 0; tries < 1000; tries++) {
        void *block = heap_try_alloc(heap, size);
        if (block != NULL) {
            return block;
        }
    }
    (void)fputs("gracekv: out of memory in the middle of a write\n", stderr);
    abort();
}

void heap_free(struct heap *heap, void *block, size_t size) {
    tally_add(&heap->bytes, -(int64_t)size);
    free(block);
}

// It does not ask for huge pages: the first touch of one can stop a write for milliseconds.
void *heap_try_map(struct heap *heap, size_t size) {
    void *pages = try_map(size);
    if (pages != NULL) {
        tally_add(&heap->bytes, (int64_t)size);
    }
    return pages;
}

void heap_unmap(struct heap *heap, void *pages, size_t size) {
    tally_add(&heap->bytes, -(int64_t)size);
    munmap(pages, size);
}

void *try_alloc_aligned(size_t size) {
    void *block;
    if (posix_memalign(&block, CACHE_LINE_BYTES, size) != 0) {
        return NULL;
    }
    return memset(block, 0, size);
}
