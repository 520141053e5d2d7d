#include "store/store.h"

#include <stdlib.h>

#include "base/clock.h"

struct store *store_create(const struct rcu_flavour *flavour, unsigned thread_count) {
    struct store *store = try_alloc_aligned(sizeof *store + thread_count * sizeof(struct session));
    if (store == NULL) {
        return NULL;
    }
    store->threads = thread_group_create(flavour, thread_count);
    if (store->threads == NULL) {
        free(store);
        return NULL;
    }
    // Starting from the clock keeps an earlier run's versions from matching this one's.
    stripes_init(&store->stripes, unix_time_us());
    catalog_init(&store->catalog, &store->stripes, thread_count);
    for (unsigned id = 0; id < thread_count; id++) {
        store->sessions[id].store = store;
        store->sessions[id].sweep_due_ns = NO_SWEEP;
        store->sessions[id].thread = &store->threads->threads[id];
    }
    return store;
}

int64_t store_destroy(struct store *store) {
    catalog_destroy(&store->catalog, &store->threads->threads[0].heap);
    int64_t leaked_bytes = thread_group_destroy(store->threads);
    free(store);
    return leaked_bytes;
}
