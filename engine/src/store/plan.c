#include "store/plan.h"

static const struct record *read_place(const struct plan *plan, const struct place *place) {
    struct index *index = place->keyspace->index;
    return resolve_claim(index->type->find(index, plan->session->thread, &place->key));
}

static uint64_t version_of(const struct record *record) {
    return record == NULL ? 0 : record->version;
}

// For a put or a check, where expecting version 0 means expecting no key.
static enum outcome expect_version(const struct record *current, uint64_t expected) {
    if (version_of(current) == expected) {
        return OUTCOME_OK;
    }
    return expected == 0 ? OUTCOME_ALREADY_EXISTS : OUTCOME_VERSION_MISMATCH;
}

// For a delete or a move, which need a key to take away.
static enum outcome expect_present(const struct record *current,
                                   const struct operation *operation) {
    if (current == NULL) {
        return OUTCOME_NOT_FOUND;
    }
    return operation->has_if_version ? expect_version(current, operation->if_version) : OUTCOME_OK;
}

static bool return_value(struct plan *plan, const struct record *record, struct result *result,
                         struct refusal *refusal) {
    if (record->value_size > plan->value_room) {
        return refuse_reply_full(refusal);
    }
    plan->value_room -= record->value_size;
    result->value = record_value(record);
    return true;
}

static void add_removal(struct plan *plan, const struct place *place, const struct record *before) {
    plan->changes[plan->change_count++] = (struct change){place, before, NULL};
}

static bool add_write(struct plan *plan, const struct place *place, const struct record *before,
                      struct bytes value, struct result *result, struct refusal *refusal) {
    struct session *session = plan->session;
    struct record *after =
        heap_has_room() ? record_try_create(&session->thread->heap, place->key.bytes, value) : NULL;
    if (after == NULL) {
        return refuse_memory(refusal);
    }
    after->version = ++stripe_for(&session->store->stripes, place->key.hash)->last_version;
    result->version = after->version;
    plan->changes[plan->change_count++] = (struct change){place, before, after};
    return true;
}

static bool plan_get(struct plan *plan, const struct operation *get, struct result *result,
                     struct refusal *refusal) {
    const struct record *current = read_place(plan, &get->place);
    result->outcome = current == NULL ? OUTCOME_NOT_FOUND : OUTCOME_OK;
    result->version = version_of(current);
    return current == NULL || return_value(plan, current, result, refusal);
}

static bool plan_put(struct plan *plan, const struct operation *put, struct result *result,
                     struct refusal *refusal) {
    // A plain put has no use for the record that it replaces, which saves it a traversal.
    const struct record *current = put->has_if_version ? read_place(plan, &put->place) : NULL;
    result->outcome = put->has_if_version ? expect_version(current, put->if_version) : OUTCOME_OK;
    result->version = version_of(current);
    return result->outcome != OUTCOME_OK ||
           add_write(plan, &put->place, current, put->value, result, refusal);
}

static void plan_delete(struct plan *plan, const struct operation *delete, struct result *result) {
    const struct record *current = read_place(plan, &delete->place);
    result->outcome = expect_present(current, delete);
    if (result->outcome == OUTCOME_OK) {
        add_removal(plan, &delete->place, current);
    }
}

static bool plan_move(struct plan *plan, const struct operation *move, struct result *result,
                      struct refusal *refusal) {
    const struct record *source = read_place(plan, &move->place);
    result->outcome = expect_present(source, move);
    if (result->outcome != OUTCOME_OK) {
        return true;
    }
    bool onto_itself = place_equals(&move->place, &move->destination);
    const struct record *displaced = onto_itself ? NULL : read_place(plan, &move->destination);
    if (displaced != NULL && !move->overwrite) {
        result->outcome = OUTCOME_ALREADY_EXISTS;
        return true;
    }
    if (move->return_value && !return_value(plan, source, result, refusal)) {
        return false;
    }
    if (onto_itself) {
        result->version = source->version;
        return true;
    }
    if (!add_write(plan, &move->destination, displaced, record_value(source), result, refusal)) {
        return false;
    }
    add_removal(plan, &move->place, source);
    return true;
}

bool plan_operation(struct plan *plan, const struct operation *operation, struct result *result,
                    struct refusal *refusal) {
    *result = (struct result){0};
    switch (operation->kind) {
    case OPERATION_GET:
        return plan_get(plan, operation, result, refusal);
    case OPERATION_PUT:
        return plan_put(plan, operation, result, refusal);
    case OPERATION_MOVE:
        return plan_move(plan, operation, result, refusal);
    case OPERATION_DELETE:
        plan_delete(plan, operation, result);
        return true;
    default:
        assert(operation->kind == OPERATION_CHECK);
        result->outcome =
            expect_version(read_place(plan, &operation->place), operation->if_version);
        return true;
    }
}

static void discard(struct plan *plan) {
    for (size_t i = 0; i < plan->change_count; i++) {
        if (plan->changes[i].after != NULL) {
            record_free(&plan->session->thread->heap, plan->changes[i].after);
        }
    }
    plan->change_count = 0;
}

bool plan_commit(struct plan *plan, struct refusal *refusal) {
    if (apply_changes(plan->session->thread, plan->changes, plan->change_count)) {
        return true;
    }
    discard(plan);
    return refuse_memory(refusal);
}
