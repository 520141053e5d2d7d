// Zeroed memory straight from the kernel, which supplies it as it is first touched.
#pragma once

#include <stddef.h>

enum {
    HUGE_PAGE_BYTES = 2 << 20
};

// These return null if memory is short.
void *pages_try_map(size_t size);
// Aligned to HUGE_PAGE_BYTES, and on huge pages if the system allows them.
void *pages_try_map_huge(size_t size);

// Gives the system the whole pages in this range. They stay mapped, and will read as zeros.
void pages_discard(void *start, size_t size);
// Keeps the kernel from filling discarded pages in again to make a huge one.
void pages_forgo_huge(void *pages, size_t size);

// Any whole pages of a mapping.
void pages_unmap(void *pages, size_t size);
