#include "log/format.h"

#include "base/crc32c.h"
#include "base/little_endian.h"
#include "base/varint.h"

static const uint8_t MAGIC[8] = {0x89, 'g', 'r', 'a', 'c', 'e', 'k', 'v'};

// Each header ends with the checksum of the rest of it.
static uint32_t checksum_of_header(const uint8_t *bytes, size_t size, uint32_t salt) {
    return crc32c(salt, (struct bytes){bytes, size - sizeof(uint32_t)});
}

static bool header_is_whole(const uint8_t *bytes, size_t size, uint32_t salt) {
    return get_u32(bytes + size - sizeof(uint32_t)) == checksum_of_header(bytes, size, salt);
}

void file_header_write(uint8_t bytes[FILE_HEADER_BYTES], const struct file_header *header) {
    uint8_t *at = bytes_copy(bytes, (struct bytes){MAGIC, sizeof MAGIC});
    at = put_u32(at, FORMAT_VERSION);
    at = put_u32(at, header->kind);
    at = put_u64(at, header->store_id);
    at = put_u64(at, header->first_sequence);
    at = put_u64(at, header->version_ceiling);
    at = put_u64(at, header->last_keyspace_id);
    at = put_u32(at, header->salt);
    put_u32(at, checksum_of_header(bytes, FILE_HEADER_BYTES, 0));
}

enum header_verdict file_header_read(struct bytes start, struct file_header *header) {
    *header = (struct file_header){0};
    // The magic and the version are all that a later format promises to keep in place.
    if (start.size < sizeof MAGIC + sizeof(uint32_t) ||
        memcmp(start.data, MAGIC, sizeof MAGIC) != 0) {
        return HEADER_DAMAGED;
    }
    header->format_version = get_u32(start.data + 8);
    if (header->format_version > FORMAT_VERSION) {
        return HEADER_NEWER_FORMAT;
    }
    if (start.size < FILE_HEADER_BYTES || !header_is_whole(start.data, FILE_HEADER_BYTES, 0)) {
        return HEADER_DAMAGED;
    }
    uint32_t kind = get_u32(start.data + 12);
    header->kind = kind == FILE_SNAPSHOT ? FILE_SNAPSHOT : FILE_SEGMENT;
    header->store_id = get_u64(start.data + 16);
    header->first_sequence = get_u64(start.data + 24);
    header->version_ceiling = get_u64(start.data + 32);
    header->last_keyspace_id = get_u64(start.data + 40);
    header->salt = get_u32(start.data + 48);
    return header->format_version == FORMAT_VERSION && kind == header->kind ? HEADER_GOOD
                                                                            : HEADER_DAMAGED;
}

void frame_header_write(uint8_t *frame, struct frame_header header, uint32_t salt) {
    uint8_t *at = put_u64(frame, header.sequence);
    at = put_u64(at, header.durable_sequence);
    at = put_u32(at, header.kind);
    at = put_u32(at, header.payload_size);
    at = put_u32(at, crc32c(salt, (struct bytes){frame + FRAME_HEADER_BYTES, header.payload_size}));
    put_u32(at, checksum_of_header(frame, FRAME_HEADER_BYTES, salt));
}

bool frame_header_read(const uint8_t bytes[FRAME_HEADER_BYTES], uint32_t salt,
                       struct frame_header *header) {
    uint32_t kind = get_u32(bytes + 16);
    *header = (struct frame_header){
        .sequence = get_u64(bytes),
        .durable_sequence = get_u64(bytes + 8),
        .kind = kind == FRAME_SEAL ? FRAME_SEAL : FRAME_ENTRIES,
        .payload_size = get_u32(bytes + 20),
        .payload_checksum = get_u32(bytes + 24),
    };
    return kind == header->kind && header->payload_size <= FRAME_MAX_PAYLOAD_BYTES &&
           header_is_whole(bytes, FRAME_HEADER_BYTES, salt);
}

bool frame_payload_is_whole(const struct frame_header *header, const uint8_t *payload,
                            uint32_t salt) {
    return crc32c(salt, (struct bytes){payload, header->payload_size}) == header->payload_checksum;
}

size_t entry_size(const struct entry *entry) {
    return varint_size(entry->kind) + varint_size(entry->keyspace_id) +
           varint_size(entry->version) + varint_size(entry->expire_time_ms) +
           varint_size(entry->key.size) + entry->key.size + varint_size(entry->value.size) +
           entry->value.size;
}

uint8_t *entry_write(uint8_t *at, const struct entry *entry) {
    at = put_varint(at, entry->kind);
    at = put_varint(at, entry->keyspace_id);
    at = put_varint(at, entry->version);
    at = put_varint(at, entry->expire_time_ms);
    at = bytes_copy(put_varint(at, entry->key.size), entry->key);
    return bytes_copy(put_varint(at, entry->value.size), entry->value);
}

static bool take_number(struct bytes *payload, uint64_t *number) {
    return take_varint(payload, VARINT_MAX_BYTES, number);
}

static bool take_sized(struct bytes *payload, struct bytes *taken) {
    uint64_t size;
    return take_number(payload, &size) && bytes_take(payload, size, taken);
}

bool entry_take(struct bytes *payload, struct entry *entry) {
    uint64_t kind;
    if (!take_number(payload, &kind) || kind < ENTRY_PUT || kind > ENTRY_DROP_KEYSPACE) {
        return false;
    }
    entry->kind = (enum entry_kind)kind;
    return take_number(payload, &entry->keyspace_id) && take_number(payload, &entry->version) &&
           take_number(payload, &entry->expire_time_ms) && take_sized(payload, &entry->key) &&
           take_sized(payload, &entry->value);
}
