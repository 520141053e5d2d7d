// Numbers in stored and transmitted bytes, at any alignment. Each put returns the end of what it
// wrote.
#pragma once

#include <endian.h>
#include <stdint.h>
#include <string.h>

static inline uint64_t get_u64(const uint8_t *at) {
    uint64_t number;
    memcpy(&number, at, sizeof number);
    return le64toh(number);
}

static inline uint8_t *put_u64(uint8_t *at, uint64_t number) {
    number = htole64(number);
    memcpy(at, &number, sizeof number);
    return at + sizeof number;
}

static inline uint32_t get_u32(const uint8_t *at) {
    uint32_t number;
    memcpy(&number, at, sizeof number);
    return le32toh(number);
}

static inline uint8_t *put_u32(uint8_t *at, uint32_t number) {
    number = htole32(number);
    memcpy(at, &number, sizeof number);
    return at + sizeof number;
}
