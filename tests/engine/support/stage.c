#include "support/stage.h"

#include "support/check.h"

enum {
    MAX_CALLS = 128
};

struct subject stage;

static struct call calls[MAX_CALLS];
static unsigned call_count;
static bool present[STAGE_LAST_KEY + 1];

static const struct record *invoke(struct call *call) {
    const struct index_type *type = stage.index->type;
    const struct key *key = &stage.keys[call->key];
    if (call->verb == FIND) {
        return type->find(stage.index, call->thread, key);
    }
    if (call->verb == AT_OR_NEXT) {
        return type->seek(stage.index, call->thread, key, SEEK_AT_OR_AFTER);
    }
    if (call->verb == NEXT || call->verb == PREVIOUS) {
        enum seek_mode mode = call->verb == NEXT ? SEEK_AFTER : SEEK_BEFORE;
        return type->seek(stage.index, call->thread, key, mode);
    }
    call->written = call->verb == PUT ? subject_record(&stage, call->thread, call->key) : NULL;
    const struct record *old = type->exchange(stage.index, call->thread, key, call->written);
    if (old != NULL) {
        record_retire(call->thread, old);
    }
    return old;
}

static void act(void *argument) {
    struct call *call = argument;
    reclaim_enter(call->thread);
    call->returned = invoke(call);
    call->returned_key = call->returned == NULL ? NO_KEY : subject_rank(&stage, call->returned);
    reclaim_leave(call->thread);
}

static struct call *new_call(enum verb verb, unsigned key) {
    CHECK(call_count < MAX_CALLS);
    struct call *call = &calls[call_count];
    *call = (struct call){.thread = &stage.group->threads[call_count++], .verb = verb, .key = key};
    return call;
}

struct call *call_start(enum verb verb, unsigned key) {
    struct call *call = new_call(verb, key);
    actor_start(&call->actor, act, call);
    return call;
}

struct call *call_start_until(enum verb verb, unsigned key, const char *point, unsigned passes) {
    struct call *call = new_call(verb, key);
    actor_start_until(&call->actor, act, call, point, passes);
    return call;
}

unsigned call_finish(struct call *call) {
    actor_finish(&call->actor);
    if (call->verb == PUT || call->verb == REMOVE) {
        present[call->key] = call->verb == PUT;
    }
    return call->returned_key;
}

struct call *call_run(enum verb verb, unsigned key) {
    struct call *call = call_start(verb, key);
    call_finish(call);
    return call;
}

void stage_open(const unsigned *keys) {
    stage = subject_create(MAX_CALLS, numbered_key, STAGE_LAST_KEY + 1);
    call_count = 0;
    memset(present, 0, sizeof present);
    for (; *keys != NO_KEY; keys++) {
        act(new_call(PUT, *keys));
        present[*keys] = true;
    }
}

void stage_close(void) {
    size_t key_count = 0;
    for (unsigned key = 1; key <= STAGE_LAST_KEY; key++) {
        struct call find = {.thread = &stage.group->threads[0], .verb = FIND, .key = key};
        act(&find);
        CHECK(find.returned_key == (present[key] ? key : NO_KEY));
        key_count += present[key];
    }
    CHECK(stage.index->type->audit(stage.index) == key_count);
    subject_destroy(&stage);
}
