// Counts the memory that calls in progress hold, and decides who may have more.
//
// Flow control keeps one connection within bounds without refusing anything (see stream.h). This is
// for many together. Once the total passes the limit, connections that hold more than an equal
// share of it are refused, so those who caused the shortage are the ones to feel it. At twice the
// limit everybody is.
#pragma once

#include "front/connection.h"

enum {
    CONNECTION_MAX_BYTES = 128 << 20,
    // A lane reports in steps of this size, so that small calls share no cache line.
    REPORTING_STEP_BYTES = 64 << 10,
};

// `bytes` is negative for memory given back.
static inline void budget_charge(struct connection *connection, int64_t bytes) {
    struct lane *lane = connection->lane;
    connection->held_bytes += bytes;
    lane->unreported_bytes += bytes;
    if (lane->unreported_bytes >= REPORTING_STEP_BYTES ||
        lane->unreported_bytes <= -REPORTING_STEP_BYTES) {
        atomic_fetch_add_explicit(&lane->front->buffered_bytes, lane->unreported_bytes,
                                  memory_order_relaxed);
        lane->unreported_bytes = 0;
    }
}

static inline bool budget_allows_more(const struct connection *connection) {
    const struct front *front = connection->lane->front;
    int64_t total = atomic_load_explicit(&front->buffered_bytes, memory_order_relaxed);
    int64_t limit = (int64_t)front->limits.buffered_bytes;
    if (total <= limit) {
        return connection->held_bytes <= CONNECTION_MAX_BYTES;
    }
    return total <= 2 * limit && connection->held_bytes * front_connection_count(front) <= limit;
}
