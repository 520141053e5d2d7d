// Memory for keys, values and index structure, counted per thread.
//
// A write can be refused only before it changes anything, so allocations come in two kinds. Those
// whose size a client chooses, or that can be done without, use heap_try_alloc(). The small ones
// in the middle of a write use heap_alloc(), which draws on a reserve when the system refuses;
// heap_has_room() is then false, and new writes are refused, until the reserve is back.
#pragma once

#include <stdbool.h>
#include <stddef.h>

#include "base/tally.h"

// Belongs to one thread. A block may be freed through any heap.
struct heap {
    struct tally bytes;
    size_t unprobed_bytes; // allocated since the free address space was last checked
};

// A block is not zeroed. It is aligned to 16 bytes.
void *heap_try_alloc(struct heap *heap, size_t size);
void *heap_alloc(struct heap *heap, size_t size);
void heap_free(struct heap *heap, void *block, size_t size);

// Zeroed, page-aligned memory for tables, or null. The kernel supplies the pages as they are first
// touched, so a large table costs no pause. Pages have a free function of their own.
void *heap_try_map(struct heap *heap, size_t size);
void heap_unmap(struct heap *heap, void *pages, size_t size);

// Whether a write that needs more memory may start.
bool heap_has_room(void);

// Zeroed, cache-aligned and uncounted memory for fixed structures, or null. Release with free().
void *try_alloc_aligned(size_t size);
