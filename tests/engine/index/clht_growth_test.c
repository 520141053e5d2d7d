// What CLHT's growth costs in work and memory.

#include <stdio.h>
#include <stdlib.h>

#include "index/clht_table.h"
#include "support/check.h"
#include "support/scarcity.h"
#include "support/subject.h"

static struct subject subject;
static struct thread *thread;
static int64_t record_bytes;

static void begin(uint32_t key_count) {
    subject = subject_create(1, numbered_key, key_count);
    thread = &subject.group->threads[0];
}

static struct table *oldest_table(void) {
    return clht_table((struct clht *)subject.index);
}

static int64_t table_bytes(void) {
    return tally_read(&thread->heap.bytes) - tally_read(&thread->retired_bytes) - record_bytes;
}

// Checks that the write moves a few chains at most, and retires no more than a slice of a table.
static void write_key(size_t number, bool present) {
    size_t rank = number * 7919 % subject.key_count; // a prime, to scatter the hashes
    const struct record *record = present ? subject_record(&subject, thread, rank) : NULL;
    record_bytes += present ? (int64_t)record_size(record) : 0;
    reclaim_enter(thread);
    struct table *table = oldest_table();
    size_t moved = table_moved(table);
    int64_t retired_bytes = tally_read(&thread->retired_bytes);
    const struct record *old =
        subject.index->type->exchange(subject.index, thread, &subject.keys[rank], record);
    CHECK(table_moved(table) - moved <= 8);
    CHECK(tally_read(&thread->retired_bytes) - retired_bytes <= (2 << 20) + 4096);
    if (old != NULL) {
        record_bytes -= (int64_t)record_size(old);
        record_retire(thread, old);
    }
    reclaim_leave(thread);
}

static void end(size_t key_count) {
    CHECK(clht_audit(subject.index) == key_count);
    subject_destroy(&subject);
}

static void print_table_bytes(void) {
    size_t count = number_option("keys", 1);
    begin(count);
    for (size_t number = 0; number < count; number++) {
        write_key(number, true);
    }
    printf("%lld\n", (long long)table_bytes());
    end(count);
}

// Part of the old table has been unmapped by then.
static void destroy_late_in_a_resize(void) {
    begin(320000);
    size_t count = 0;
    while (table_moved(oldest_table()) < 40000) {
        CHECK(count < subject.key_count);
        write_key(count++, true);
    }
    end(count);
}

static void overwrites_finish_a_resize(void) {
    begin(1000);
    size_t count = 0;
    while (table_successor(oldest_table()) == NULL) {
        write_key(count++, true);
    }
    for (size_t steps = table_chains(oldest_table()) / 8; steps > 0; steps--) {
        write_key(0, true);
    }
    CHECK(table_successor(oldest_table()) == NULL);
    end(count);
}

// A thousand keys at a time, out of very many.
static void churn_takes_no_more_memory(void) {
    size_t live = 1000;
    begin(100 * live);
    int64_t settled_bytes = 0;
    for (size_t number = 0; number < subject.key_count; number++) {
        write_key(number, true);
        if (number >= live) {
            write_key(number - live, false);
        }
        settled_bytes = number == 2 * live ? table_bytes() : settled_bytes;
    }
    CHECK(table_bytes() < settled_bytes + 4096);
    end(live);
}

// Leaves malloc() some room of its own, below a block that keeps it from giving the room back.
static void *make_room_in_malloc(void) {
    void *volatile blocks[64];
    for (size_t i = 0; i < ARRAY_LENGTH(blocks); i++) {
        blocks[i] = malloc(32 << 10);
    }
    for (size_t i = 0; i + 1 < ARRAY_LENGTH(blocks); i++) {
        free(blocks[i]);
    }
    return blocks[ARRAY_LENGTH(blocks) - 1];
}

static void growth_waits_for_memory(void) {
    size_t half = 1000;
    begin(2 * half);
    unsigned first_bits = oldest_table()->bits;
    void *stopper = make_room_in_malloc();
    limit_memory(0);
    for (size_t number = 0; number < half; number++) {
        write_key(number, true);
    }
    CHECK(oldest_table()->bits == first_bits && clht_audit(subject.index) == half);
    unlimit_memory();
    for (size_t number = half; number < 2 * half; number++) {
        write_key(number, true);
    }
    CHECK(oldest_table()->bits == first_bits + 3);
    free(stopper);
    end(2 * half);
}

int main(int argc, char **argv) {
    static const struct test_case cases[] = {
        {"print_table_bytes", print_table_bytes},
        {"destroy_late_in_a_resize", destroy_late_in_a_resize},
        {"overwrites_finish_a_resize", overwrites_finish_a_resize},
        {"churn_takes_no_more_memory", churn_takes_no_more_memory},
        {"growth_waits_for_memory", growth_waits_for_memory},
    };
    return run_test_case(argc, argv, cases, ARRAY_LENGTH(cases));
}
