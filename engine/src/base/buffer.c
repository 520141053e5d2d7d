#include "base/buffer.h"

#include <stdlib.h>

enum {
    LEAST_CAPACITY_BYTES = 112
};

static size_t larger(size_t a, size_t b) {
    return a > b ? a : b;
}

bool buffer_grow(struct buffer *buffer, size_t extra) {
    size_t capacity =
        larger(buffer->size + extra, larger(2 * buffer->capacity, LEAST_CAPACITY_BYTES));
    uint8_t *data = realloc(buffer->data, capacity);
    if (data == NULL) {
        buffer->failed = true;
        return false;
    }
    buffer->data = data;
    buffer->capacity = capacity;
    return true;
}

void buffer_free(struct buffer *buffer) {
    free(buffer->data);
    *buffer = (struct buffer){0};
}
