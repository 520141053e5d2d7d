#include "store/store.h"

#include <stdlib.h>

#include "base/clock.h"
#include "store/plan.h"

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

static bool check_key(struct bytes key, const char *what, struct refusal *refusal) {
    if (key.size == 0) {
        return refuse(refusal, REFUSED_INVALID, "the %s is empty", what);
    }
    if (key.size > KEY_MAX_BYTES) {
        return refuse(refusal, REFUSED_INVALID, "the %s is %zu bytes; the limit is %d", what,
                      key.size, KEY_MAX_BYTES);
    }
    return true;
}

static bool check_fields(const struct operation *operation, struct refusal *refusal) {
    if (operation->kind == OPERATION_INCREMENT) {
        return refuse(refusal, REFUSED_UNIMPLEMENTED, "Increment is not implemented yet");
    }
    if (operation->ttl_ms != 0 || operation->expire_time_ms != 0) {
        return refuse(refusal, REFUSED_UNIMPLEMENTED, "expiry is not implemented yet");
    }
    if (operation->value.size > VALUE_MAX_BYTES) {
        return refuse(refusal, REFUSED_INVALID, "the value is %zu bytes; the limit is %d",
                      operation->value.size, VALUE_MAX_BYTES);
    }
    bool needs_key = operation->kind == OPERATION_DELETE || operation->kind == OPERATION_MOVE;
    if (needs_key && operation->has_if_version && operation->if_version == 0) {
        return refuse(refusal, REFUSED_INVALID, "if_version may not be 0 in a delete or a move");
    }
    if (operation->kind != OPERATION_MOVE) {
        return check_key(operation->place.key.bytes, "key", refusal);
    }
    return check_key(operation->place.key.bytes, "source key", refusal) &&
           (operation->destination.key.bytes.size == 0 ||
            check_key(operation->destination.key.bytes, "destination key", refusal));
}

static bool find_keyspace(const struct store *store, struct place *place, struct refusal *refusal) {
    place->keyspace = catalog_find(&store->catalog, place->keyspace_name);
    return place->keyspace != NULL || refuse_keyspace(refusal, place->keyspace_name);
}

static bool locate(const struct store *store, struct operation *operation,
                   struct refusal *refusal) {
    struct place *place = &operation->place;
    if (place->keyspace_name.size == 0) {
        place->keyspace_name = bytes_of_string(DEFAULT_KEYSPACE);
    }
    place->key = key_of(place->key.bytes);
    if (!find_keyspace(store, place, refusal)) {
        return false;
    }
    if (operation->kind != OPERATION_MOVE) {
        return true;
    }
    struct place *destination = &operation->destination;
    if (destination->keyspace_name.size == 0) {
        destination->keyspace_name = place->keyspace_name;
    }
    destination->key =
        destination->key.bytes.size == 0 ? place->key : key_of(destination->key.bytes);
    return find_keyspace(store, destination, refusal);
}

bool store_prepare(struct session *session, struct operation *operation, struct refusal *refusal) {
    return check_fields(operation, refusal) && locate(session->store, operation, refusal);
}

// Keys of one index that are waiting to be prefetched together.
struct prefetch_run {
    struct index *index;
    size_t count;
    struct key keys[PREFETCH_MAX_KEYS];
};

static void finish_run(struct prefetch_run *run) {
    // A key alone has nothing to overlap with, and would only be walked to twice.
    if (run->count > 1) {
        run->index->type->prefetch(run->index, run->keys, run->count);
    }
    run->count = 0;
}

static void extend_run(struct prefetch_run *run, const struct place *place) {
    if (run->count > 0 && run->index != place->keyspace->index) {
        finish_run(run);
    }
    run->index = place->keyspace->index;
    run->keys[run->count++] = place->key;
}

void store_prefetch(const struct operation *const *operations, size_t count) {
    assert(count <= PREFETCH_MAX_KEYS);
    struct prefetch_run run;
    run.count = 0;
    for (size_t i = 0; i < count; i++) {
        extend_run(&run, &operations[i]->place);
    }
    finish_run(&run);
    for (size_t i = 0; i < count; i++) {
        if (operations[i]->kind == OPERATION_MOVE) {
            extend_run(&run, &operations[i]->destination);
        }
    }
    finish_run(&run);
}

static bool still_exists(const struct place *place, struct refusal *refusal) {
    return place->keyspace == NULL || !place->keyspace->dropped ||
           refuse_keyspace(refusal, place->keyspace_name);
}

static bool run_write(struct session *session, const struct operation *operation, struct plan *plan,
                      struct result *result, struct refusal *refusal) {
    struct stripes *stripes = &session->store->stripes;
    struct stripe *held[] = {stripe_for(stripes, operation->place.key.hash),
                             stripe_for(stripes, operation->destination.key.hash)};
    size_t held_count = operation->kind == OPERATION_MOVE ? 2 : 1;
    stripes_lock(held, held_count);
    bool done = still_exists(&operation->place, refusal) &&
                still_exists(&operation->destination, refusal) &&
                plan_operation(plan, operation, result, refusal) && plan_commit(plan, refusal);
    stripes_unlock(held, held_count);
    // Indexes publish with release stores, which a later load may overtake. Without this, two
    // batches that each put one key and then get the other's could both miss.
    atomic_thread_fence(memory_order_seq_cst);
    return done;
}

bool store_run(struct session *session, const struct operation *operation, size_t value_room,
               struct result *result, struct refusal *refusal) {
    struct change changes[CHANGES_PER_OPERATION];
    struct plan plan = {.session = session, .changes = changes, .value_room = value_room};
    bool is_read = operation->kind == OPERATION_GET || operation->kind == OPERATION_CHECK;
    if (!is_read) {
        return run_write(session, operation, &plan, result, refusal);
    }
    return still_exists(&operation->place, refusal) &&
           plan_operation(&plan, operation, result, refusal);
}
