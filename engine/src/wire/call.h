// One KVService call: request bytes in, and reply bytes or a status out. It knows no transport.
#pragma once

#include "base/buffer.h"
#include "store/store.h"
#include "wire/status.h"

enum {
    MESSAGE_MAX_BYTES = 4 << 20
};

enum method {
    METHOD_GET,
    METHOD_PUT,
    METHOD_DELETE,
    METHOD_INCREMENT,
    METHOD_MOVE_KEY,
    METHOD_BATCH,
    METHOD_TXN,
    METHOD_SCAN,
    METHOD_COUNT,
};

// As in kv.proto.
extern const char *const method_names[METHOD_COUNT];

// Whether a call may take several steps, and so hold a half-built reply between them.
static inline bool method_takes_steps(enum method method) {
    return method == METHOD_BATCH || method == METHOD_SCAN;
}

static inline bool method_only_reads(enum method method) {
    return method == METHOD_GET || method == METHOD_SCAN;
}

struct scan_progress {
    uint32_t entries;
    uint32_t examined;
    size_t entries_end; // in the reply
    size_t token_size;
};

// Set the method and the request, and zero the rest. The request must outlive the last step. The
// reply is added to the buffer, which may hold a few bytes already, and which the owner frees.
struct call {
    enum method method;
    struct bytes request; // a batch consumes it as it goes
    struct buffer reply;
    struct refusal refusal;
    size_t operations_left; // of a batch that has started
    struct scan_progress scan;
};

// Does a bounded share of the call's work, and returns whether the call is finished. Call it
// outside any section.
bool call_step(struct call *call, struct session *session);

// Warms the cache for up to PREFETCH_MAX_KEYS calls that are about to be stepped, so that the
// misses of single calls overlap as a batch's do. Call it outside any section.
void calls_prefetch(const struct call *const *calls, size_t count, struct session *session);

// Of a finished call. Unless it is OK, the reply means nothing.
struct status call_status(const struct call *call);

// For the methods' own files. They return false if they refuse the call.
bool call_refuse_malformed(struct call *call);
bool call_count_operations(struct call *call, size_t limit, size_t *count);
