// Records what concurrent threads ask of the store and are told, for test_histories.py to judge.

#include <inttypes.h>
#include <stdlib.h>

#include "base/clock.h"
#include "base/random.h"
#include "store/fixture.h"
#include "support/races.h"

enum {
    CLIENTS = 5,
    KEYS = 3, // in each keyspace: enough for a rotation and for a two-child delete
    PLACES = 2 * KEYS,
    EVENTS_PER_ROUND = 8,
    LEAST_ROUNDS = 10,
    MOST_ROUNDS = 200,
    // A yield can cost a whole time slice on a busy machine, so time also ends the rounds.
    BUDGET_MS = 150,
};

struct event {
    uint64_t start;
    uint64_t end;
    struct operation operation;
    unsigned place;
    unsigned destination;
    uint64_t value;
    struct answer answer;
};

struct client {
    struct actor actor;
    struct session *session;
    struct random random;
    uint64_t versions_seen[PLACES];
    size_t event_count;
    struct event events[MOST_ROUNDS * EVENTS_PER_ROUND];
};

static struct spot spots[PLACES];
static pthread_barrier_t barrier;
static _Atomic uint64_t ticks;
static atomic_uint round_count = MOST_ROUNDS;
static uint64_t deadline_ns;

static void choose(struct client *client, struct event *event) {
    static const enum operation_kind mix[] = {
        OPERATION_GET, OPERATION_GET,    OPERATION_GET,  OPERATION_CHECK, OPERATION_PUT,
        OPERATION_PUT, OPERATION_DELETE, OPERATION_MOVE, OPERATION_MOVE,  OPERATION_MOVE,
    };
    struct random *random = &client->random;
    enum operation_kind kind = mix[random_below(random, sizeof mix / sizeof *mix)];
    event->place = random_below(random, PLACES);
    uint64_t seen = client->versions_seen[event->place];

    struct operation *operation = &event->operation;
    *operation = (struct operation){.kind = kind, .place = place_of(&spots[event->place])};
    bool may_expect = kind == OPERATION_PUT || (kind != OPERATION_GET && seen != 0);
    if (kind == OPERATION_CHECK || (may_expect && random_below(random, 3) == 0)) {
        operation->has_if_version = true;
        operation->if_version = seen;
    }
    if (kind == OPERATION_PUT) {
        event->value = event->start;
        operation->value = bytes_of_number(&event->value);
    } else if (kind == OPERATION_MOVE) {
        event->destination = random_below(random, PLACES);
        operation->destination = place_of(&spots[event->destination]);
        operation->overwrite = random_below(random, 2);
        operation->return_value = true;
    }
}

static void record_event(struct client *client) {
    struct event *event = &client->events[client->event_count++];
    event->start = ++ticks;
    choose(client, event);
    event->answer = perform(client->session, event->operation);
    event->end = ++ticks;
    CHECK(event->answer.refusal == NOT_REFUSED);
    bool is_move = event->operation.kind == OPERATION_MOVE;
    client->versions_seen[is_move ? event->destination : event->place] = event->answer.version;
}

static void run_rounds(void *argument) {
    struct client *client = argument;
    unsigned id = client->session->thread->id;
    for (unsigned round = 0; round < round_count; round++) {
        // Decided before the barrier, so that everybody agrees on which round is the last.
        if (id == 0 && round >= LEAST_ROUNDS && monotonic_ns() > deadline_ns) {
            round_count = round + 1;
        }
        // Some clients dawdle inside their operations while the others hurry past them.
        yield_at_race_points((id + round) % 2 ? 3 : 24, random_next(&client->random));
        pthread_barrier_wait(&barrier);
        for (unsigned i = 0; i < EVENTS_PER_ROUND; i++) {
            record_event(client);
        }
    }
}

static void print_event(unsigned client, const struct event *event) {
    const struct operation *operation = &event->operation;
    printf("%u %" PRIu64 " %" PRIu64 " ", client, event->start, event->end);
    printf("%d %u %u %" PRIu64 " %d %" PRId64 " ", operation->kind, event->place,
           event->destination, event->value, operation->overwrite,
           operation->has_if_version ? (int64_t)operation->if_version : -1);
    printf("%d %" PRIu64 " %" PRIu64 "\n", event->answer.outcome, event->answer.version,
           event->answer.value);
}

static void record(void) {
    static struct client clients[CLIENTS];
    struct store *store = open_store(CLIENTS);
    for (unsigned place = 0; place < PLACES; place++) {
        spots[place] = spot_at(place < KEYS ? LEFT : RIGHT, place % KEYS);
    }
    CHECK(pthread_barrier_init(&barrier, NULL, CLIENTS) == 0);
    deadline_ns = monotonic_ns() + (uint64_t)BUDGET_MS * NS_PER_MS;
    for (unsigned id = 0; id < CLIENTS; id++) {
        clients[id].session = &store->sessions[id];
        clients[id].random.state = number_option("seed", 1) * CLIENTS + id;
        actor_start(&clients[id].actor, run_rounds, &clients[id]);
    }
    for (unsigned id = 0; id < CLIENTS; id++) {
        actor_finish(&clients[id].actor);
        for (size_t i = 0; i < clients[id].event_count; i++) {
            print_event(id, &clients[id].events[i]);
        }
    }
    close_store(store);
}

int main(int argc, char **argv) {
    static const struct test_case cases[] = {{"record", record}};
    return run_test_case(argc, argv, cases, sizeof cases / sizeof *cases);
}
