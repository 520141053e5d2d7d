// A log segment's life on disk. It is made under a temporary name, where failing costs nothing, and
// takes its real name only when its header is synced and the segment before it is sealed.
//
// Functions that return false have set errno.
#pragma once

#include "log/file_writer.h"

struct segment {
    struct file_writer file;
    struct file_header header;
    uint64_t reserved_bytes; // from the start of the file
};

// `header` lacks only its first sequence. It fails unless there is some room to write in.
bool segment_prepare(struct segment *segment, int folder_fd, struct file_header header);
bool segment_publish(struct segment *segment, int folder_fd, uint64_t first_sequence);

// Claims up to `wanted` more bytes of the disk, and returns how many it got.
uint64_t segment_reserve(struct segment *segment, uint64_t wanted);
