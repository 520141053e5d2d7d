// CLHT's races, staged one step at a time. The main thread stays in one reclaim section, because
// leaving it could mean waiting for a paused actor.

#include "index/clht_table.h"
#include "support/check.h"
#include "support/races.h"
#include "support/subject.h"

enum {
    KEYS = 2048, // enough for three resizes
    SOME_KEYS = 16,
};

static struct subject subject;
static const struct index_type *type;
static struct thread *thread;
static const struct record *model[KEYS];

// One operation on a thread of its own.
struct call {
    struct actor actor;
    unsigned thread_id;
    size_t rank;
    const struct record *result;
};

static void begin(void) {
    subject = subject_create(3, numbered_key, KEYS);
    type = subject.index->type;
    thread = &subject.group->threads[0];
    reclaim_enter(thread);
}

static void write_on(struct thread *writer, size_t rank, bool present) {
    const struct record *record = present ? subject_record(&subject, writer, rank) : NULL;
    const struct record *old = model[rank];
    model[rank] = record;
    CHECK(type->exchange(subject.index, writer, &subject.keys[rank], record) == old);
    if (old != NULL) {
        record_retire(writer, old);
    }
}

static void write_range(size_t first, size_t end, bool present) {
    for (size_t rank = first; rank < end; rank++) {
        write_on(thread, rank, present);
    }
}

// Returns the number of keys.
static size_t check_finds_and_seeks(void) {
    size_t count = 0;
    const struct key *last = NULL;
    for (size_t rank = 0; rank < KEYS; rank++) {
        CHECK(type->find(subject.index, thread, &subject.keys[rank]) == model[rank]);
        if (model[rank] != NULL) {
            CHECK(type->seek(subject.index, thread, last, SEEK_AFTER) == model[rank]);
            last = &subject.keys[rank];
            count++;
        }
    }
    CHECK(type->seek(subject.index, thread, last, SEEK_AFTER) == NULL);
    return count;
}

static void end(void) {
    CHECK(check_finds_and_seeks() == type->audit(subject.index));
    reclaim_leave(thread);
    subject_destroy(&subject);
}

static struct thread *enter_call(const struct call *call) {
    struct thread *caller = &subject.group->threads[call->thread_id];
    reclaim_enter(caller);
    return caller;
}

static void find(void *argument) {
    struct call *call = argument;
    struct thread *caller = enter_call(call);
    call->result = type->find(subject.index, caller, &subject.keys[call->rank]);
    reclaim_leave(caller);
}

static void seek_after(void *argument) {
    struct call *call = argument;
    struct thread *caller = enter_call(call);
    call->result = type->seek(subject.index, caller, &subject.keys[call->rank], SEEK_AFTER);
    reclaim_leave(caller);
}

static void put(void *argument) {
    struct call *call = argument;
    struct thread *caller = enter_call(call);
    write_on(caller, call->rank, true);
    reclaim_leave(caller);
}

static void start_until(struct call *call, void (*operation)(void *), size_t rank,
                        const char *point, unsigned passes) {
    *call = (struct call){.thread_id = 1, .rank = rank};
    actor_start_until(&call->actor, operation, call, point, passes);
}

static const struct record *finish(struct call *call) {
    actor_finish(&call->actor);
    return call->result;
}

// The first five cases run with one hash for all keys, and so with one chain and one tag.

static void find_survives_an_overwrite(void) {
    begin();
    write_on(thread, 0, true);
    struct call reader;
    start_until(&reader, find, 0, "clht.matched-tag", 0);
    write_on(thread, 0, true);
    CHECK(finish(&reader) == model[0]);
    end();
}

static void find_ignores_a_reused_slot(void) {
    begin();
    write_on(thread, 0, true);
    struct call reader;
    start_until(&reader, find, 0, "clht.matched-tag", 0);
    write_on(thread, 0, false);
    write_on(thread, 1, true);
    CHECK(finish(&reader) == NULL);
    end();
}

static void find_is_not_overtaken(void) {
    begin();
    write_range(0, BUCKET_SLOTS + 1, true);
    struct call reader;
    start_until(&reader, find, BUCKET_SLOTS, "clht.searched-bucket", 0);
    write_on(thread, 0, false);
    write_on(thread, BUCKET_SLOTS, true); // must not take the slot that has come free
    CHECK(finish(&reader) == model[BUCKET_SLOTS]);
    end();
}

static void find_leaves_an_unlinked_bucket(void) {
    begin();
    size_t last = (size_t)2 * BUCKET_SLOTS;
    write_range(0, last + 1, true);
    struct call reader;
    start_until(&reader, find, last, "clht.searched-bucket", 1);
    write_range(BUCKET_SLOTS, last, false);
    CHECK(finish(&reader) == model[last]);
    end();
}

// The writer is paused with the chain locked, so this also shows that a reader does not wait.
static void overflow_is_filled_when_linked(void) {
    begin();
    write_range(0, BUCKET_SLOTS, true);
    struct call writer;
    start_until(&writer, put, BUCKET_SLOTS, "clht.linked-overflow", 0);
    CHECK(type->find(subject.index, thread, &subject.keys[BUCKET_SLOTS]) != NULL);
    CHECK(type->exchange(subject.index, thread, &subject.keys[KEYS - 1], NULL) == NULL);
    finish(&writer);
    end();
}

// The remaining cases run with real hashes, so ranks go in the order of chains.

static struct table *oldest_table(void) {
    return clht_table((struct clht *)subject.index);
}

// Overwrites the first keys too, so that their old chains are out of date.
static void outgrow_the_table(void) {
    unsigned bits = oldest_table()->bits;
    write_range(SOME_KEYS, KEYS, true);
    write_range(1, SOME_KEYS, true);
    CHECK(oldest_table()->bits >= bits + 2);
}

static void find_follows_several_resizes(void) {
    begin();
    struct call reader;
    start_until(&reader, find, 1, "clht.loaded-table", 0);
    outgrow_the_table();
    CHECK(finish(&reader) == model[1]);
    end();
}

static void find_finishes_in_a_moved_chain(void) {
    begin();
    write_range(1, BUCKET_SLOTS + 2, true);
    write_on(thread, 0, true); // into an overflow bucket
    struct call reader;
    start_until(&reader, find, 0, "clht.found-home", 0);
    outgrow_the_table();
    CHECK(finish(&reader) == model[0]);
    end();
}

// The seek has searched one chain of the first table, and goes on in a much larger one.
static void seek_crosses_a_resize(void) {
    begin();
    size_t third_chain = 0;
    while (table_chain_number(oldest_table(), subject.keys[third_chain].hash) < 2) {
        third_chain++;
    }
    write_on(thread, third_chain, true);
    struct call seeker;
    start_until(&seeker, seek_after, 0, "clht.found-home", 0);
    write_range(third_chain + 1, KEYS, true);
    CHECK(finish(&seeker) == model[third_chain]);
    end();
}

static void late_writer_reloads_the_table(void) {
    begin();
    struct call writer;
    start_until(&writer, put, 0, "clht.found-home", 0);
    outgrow_the_table();
    finish(&writer);
    end();
}

// Returns the rank of a key in the chain that the paused mover has copied and still holds.
static size_t pause_a_resize(struct call *mover) {
    for (size_t rank = 0; table_successor(oldest_table()) == NULL; rank++) {
        write_on(thread, rank * 7 % KEYS, true);
    }
    size_t held = 0;
    while (table_has_moved(oldest_table(), subject.keys[held].hash)) {
        held++;
    }
    start_until(mover, put, 0, "clht.copied-chain", 0);
    return held;
}

static void writer_waits_for_a_moving_chain(void) {
    begin();
    struct call mover;
    struct call writer = {.thread_id = 2, .rank = pause_a_resize(&mover)};
    actor_start(&writer.actor, put, &writer);
    CHECK(actor_stays_blocked(&writer.actor));
    finish(&mover);
    finish(&writer);
    end();
}

static void paused_resize_stops_nobody_else(void) {
    begin();
    struct call mover;
    size_t held = pause_a_resize(&mover);
    check_finds_and_seeks();
    write_range(1, held, true);
    write_range(KEYS / 2, KEYS, true);
    check_finds_and_seeks();
    finish(&mover);
    end();
}

int main(int argc, char **argv) {
    static const struct test_case cases[] = {
        {"find_survives_an_overwrite", find_survives_an_overwrite},
        {"find_ignores_a_reused_slot", find_ignores_a_reused_slot},
        {"find_is_not_overtaken", find_is_not_overtaken},
        {"find_leaves_an_unlinked_bucket", find_leaves_an_unlinked_bucket},
        {"overflow_is_filled_when_linked", overflow_is_filled_when_linked},
        {"find_follows_several_resizes", find_follows_several_resizes},
        {"find_finishes_in_a_moved_chain", find_finishes_in_a_moved_chain},
        {"seek_crosses_a_resize", seek_crosses_a_resize},
        {"late_writer_reloads_the_table", late_writer_reloads_the_table},
        {"writer_waits_for_a_moving_chain", writer_waits_for_a_moving_chain},
        {"paused_resize_stops_nobody_else", paused_resize_stops_nobody_else},
    };
    return run_test_case(argc, argv, cases, ARRAY_LENGTH(cases));
}
