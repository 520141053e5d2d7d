// What an index holds: a key and its value in one immutable block. An index reads only the key.
#pragma once

#include "base/bytes.h"
#include "rcu/thread.h"

enum {
    KEY_MAX_BYTES = 4096,
    VALUE_MAX_BYTES = 1 << 20,
};

struct record {
    uint64_t version;
    uint32_t value_size;
    uint16_t key_size;
    uint16_t flags;  // the store's
    uint8_t bytes[]; // the key, then the value
};

_Static_assert(sizeof(struct record) == 16, "every stored key pays for this header");

static inline struct bytes record_key(const struct record *record) {
    return (struct bytes){record->bytes, record->key_size};
}

static inline struct bytes record_value(const struct record *record) {
    return (struct bytes){record->bytes + record->key_size, record->value_size};
}

static inline size_t record_size(const struct record *record) {
    return sizeof *record + record->key_size + record->value_size;
}

// Null if memory is short. The caller may set the version and flags until it publishes the record.
static inline struct record *record_try_create(struct heap *heap, struct bytes key,
                                               struct bytes value) {
    struct record *record = heap_try_alloc(heap, sizeof *record + key.size + value.size);
    if (record != NULL) {
        record->version = 0;
        record->value_size = (uint32_t)value.size;
        record->key_size = (uint16_t)key.size;
        record->flags = 0;
        bytes_copy(bytes_copy(record->bytes, key), value);
    }
    return record;
}

// For a record that no reader can hold.
static inline void record_free(struct heap *heap, const struct record *record) {
    heap_free(heap, (void *)record, record_size(record));
}

// For a record that has just left its index.
static inline void record_retire(struct thread *thread, const struct record *record) {
    retire(thread, (void *)record, record_size(record), heap_free);
}
