// Runs more threads than cores on one store, with yields at the race points.
#pragma once

#include "base/clock.h"
#include "store/fixture.h"
#include "support/races.h"

enum {
    THREADS = 5,
    LEAST_TURNS = 20,
};

// One thread's part, which it plays again and again.
typedef void role_fn(struct session *session, unsigned turn);

struct player {
    struct actor actor;
    struct session *session;
    role_fn *role;
};

static uint64_t deadline_ns;

static inline void play(void *argument) {
    const struct player *player = argument;
    unsigned id = player->session->thread->id;
    yield_at_race_points(id == 0 ? 4 : 16, id);
    for (unsigned turn = 0; turn < LEAST_TURNS || monotonic_ns() < deadline_ns; turn++) {
        player->role(player->session, turn);
    }
}

// Thread 0 leads, and all the others follow. Closes the store.
static inline void run_roles(struct store *store, role_fn *lead, role_fn *follow) {
    struct player players[THREADS];
    deadline_ns = monotonic_ns() + number_option("ms", 100) * NS_PER_MS;
    for (unsigned id = 0; id < THREADS; id++) {
        players[id].session = &store->sessions[id];
        players[id].role = id == 0 ? lead : follow;
        actor_start(&players[id].actor, play, &players[id]);
    }
    for (unsigned id = 0; id < THREADS; id++) {
        actor_finish(&players[id].actor);
    }
    close_store(store);
}
