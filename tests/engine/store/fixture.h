// A store under test, with two keyspaces, and short ways to call it. Values are numbers.
#pragma once

#include <stdio.h>

#include "store/store.h"
#include "support/check.h"

#define LEFT "left"
#define RIGHT "right"

// A place that owns its key.
struct spot {
    const char *keyspace;
    char key[16];
};

// A result that outlives its section. The value is 0 if none was returned.
struct answer {
    enum refusal_reason refusal;
    enum outcome outcome;
    uint64_t version;
    uint64_t value;
};

static inline void create_keyspace(struct session *session, const char *name, const char *index) {
    const struct index_type *type = index_type_named(index);
    CHECK(type != NULL);
    CHECK(catalog_create(&session->store->catalog, session->thread, bytes_of_string(name), type) ==
          CATALOG_OK);
}

static inline void drop_keyspace(struct session *session, const char *name) {
    CHECK(catalog_drop(&session->store->catalog, session->thread, bytes_of_string(name)) ==
          CATALOG_OK);
}

// The options `left` and `right` name the keyspaces' indexes, and `rcu` the flavour.
static inline struct store *open_store(unsigned thread_count) {
    const struct rcu_flavour *flavour = rcu_flavour_named(text_option("rcu"));
    CHECK(flavour != NULL);
    hash_rig(number_option("seed", 1), number_option("hash_mask", UINT64_MAX));
    struct store *store = store_create(flavour, thread_count);
    CHECK(store != NULL);
    create_keyspace(store->sessions, LEFT, text_option(LEFT));
    create_keyspace(store->sessions, RIGHT, text_option(RIGHT));
    return store;
}

static inline void audit_keyspace(const struct keyspace *keyspace, void *context) {
    (void)context;
    CHECK(keyspace->index->type->audit(keyspace->index) == keyspace_key_count(keyspace));
}

// Checks the indexes and the key counts, and that every byte is given back.
static inline void close_store(struct store *store) {
    catalog_list(&store->catalog, audit_keyspace, NULL);
    CHECK(store_destroy(store) == 0);
}

// Keys sort as their numbers do.
static inline struct spot spot_at(const char *keyspace, unsigned number) {
    struct spot spot = {.keyspace = keyspace};
    (void)snprintf(spot.key, sizeof spot.key, "%010u", number);
    return spot;
}

static inline struct place place_of(const struct spot *spot) {
    return (struct place){.keyspace_name = bytes_of_string(spot->keyspace),
                          .key.bytes = bytes_of_string(spot->key)};
}

static inline struct bytes bytes_of_number(const uint64_t *number) {
    return (struct bytes){(const uint8_t *)number, sizeof *number};
}

static inline struct answer perform(struct session *session, struct operation operation) {
    struct refusal refusal;
    struct result result;
    struct answer answer = {0};
    reclaim_enter(session->thread);
    if (store_prepare(session, &operation, &refusal) &&
        store_run(session, &operation, SIZE_MAX, &result, &refusal)) {
        answer = (struct answer){.outcome = result.outcome, .version = result.version};
        CHECK(result.value.size == 0 || result.value.size == sizeof answer.value);
        bytes_copy((uint8_t *)&answer.value, result.value);
    } else {
        answer.refusal = refusal.reason;
    }
    reclaim_leave(session->thread);
    return answer;
}

// 0 if the key is absent.
static inline uint64_t value_at(struct session *session, struct spot spot) {
    struct answer answer =
        perform(session, (struct operation){.kind = OPERATION_GET, .place = place_of(&spot)});
    CHECK(answer.refusal == NOT_REFUSED);
    CHECK((answer.outcome == OUTCOME_OK) == (answer.value != 0));
    return answer.value;
}

static inline struct answer put(struct session *session, struct spot spot, uint64_t value) {
    return perform(session, (struct operation){.kind = OPERATION_PUT,
                                               .place = place_of(&spot),
                                               .value = bytes_of_number(&value)});
}

static inline struct answer erase(struct session *session, struct spot spot) {
    return perform(session, (struct operation){.kind = OPERATION_DELETE, .place = place_of(&spot)});
}

// With overwrite.
static inline struct answer move(struct session *session, struct spot from, struct spot to) {
    return perform(session, (struct operation){.kind = OPERATION_MOVE,
                                               .place = place_of(&from),
                                               .destination = place_of(&to),
                                               .overwrite = true});
}

#define CHECK_OK(answer) CHECK((answer).outcome == OUTCOME_OK)
