// Applies logged entries to a store that is not yet serving. This is the one way in for stored
// data, from a snapshot or a segment alike.
//
// It is unconditional: an entry says what a key became. It leaves expired keys for the sweeper.
#pragma once

#include "store/store.h"

// Set the first two, and zero the rest.
struct replay {
    struct session *session;
    bool is_snapshot;
    // Why replay_entries() failed: one of these, or else entries that make no sense.
    bool out_of_memory;
    char unknown_index[KEYSPACE_NAME_MAX_BYTES + 1];

    struct keyspace *by_id[2 * KEYSPACES_MAX]; // a cache, indexed by the id's low bits
};

// Call it outside any section.
bool replay_entries(struct replay *replay, struct bytes payload);
