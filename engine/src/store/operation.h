// One operation on the store and its result, as proto/gracekv/v1/kv.proto defines them.
#pragma once

#include "store/keyspace.h"

enum operation_kind {
    OPERATION_GET,
    OPERATION_PUT,
    OPERATION_DELETE,
    OPERATION_MOVE,
    OPERATION_CHECK,
    OPERATION_INCREMENT,
    OPERATION_KIND_COUNT,
};

// Numbered as in kv.proto.
enum outcome {
    OUTCOME_UNSPECIFIED, // the operation was refused
    OUTCOME_OK,
    OUTCOME_NOT_FOUND,
    OUTCOME_ALREADY_EXISTS,
    OUTCOME_VERSION_MISMATCH,
    OUTCOME_COUNT,
};

// A key in a keyspace. A request gives the name and the key's bytes; store_prepare() adds the rest.
struct place {
    struct bytes keyspace_name;
    struct key key;
    struct keyspace *keyspace;
};

static inline bool place_equals(const struct place *a, const struct place *b) {
    return a->keyspace == b->keyspace && bytes_equal(a->key.bytes, b->key.bytes);
}

// Fields that a kind does not have are zero. The bytes are borrowed from the request.
struct operation {
    enum operation_kind kind;
    bool has_if_version;
    bool overwrite;
    bool return_value;
    struct place place; // a move's source
    struct place destination;
    struct bytes value;
    uint64_t if_version; // also a check's version
    uint64_t ttl_ms;
    uint64_t expire_time_ms;
};

struct result {
    enum outcome outcome;
    uint64_t version;
    struct bytes value; // valid until the reclaim section ends
};
