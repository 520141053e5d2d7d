// Reads a segment or a snapshot a frame at a time, and says how it ends. It trusts none of it.
#pragma once

#include "base/buffer.h"
#include "log/format.h"

enum file_state {
    FILE_READING,
    FILE_SEALED,
    // It stops without a seal, and nothing says that what is missing was ever on disk. That is how
    // a crash leaves the last segment.
    FILE_TORN,
    // Its header is bad, or a frame that a later one vouches for, or the entries of a whole frame.
    FILE_DAMAGED,
    FILE_NEWER_FORMAT,
    FILE_UNREADABLE, // see `error`
};

struct file_reader {
    enum file_state state;
    int error;
    struct file_header header;
    uint64_t good_bytes; // the header and the frames accepted; so also where any damage starts
    uint64_t next_sequence;
    uint64_t durable_sequence; // of the last frame accepted

    int fd;
    uint64_t file_bytes;
    struct buffer window;
    uint64_t window_offset;
};

// Reads the header. The descriptor stays the caller's.
void file_reader_open(struct file_reader *reader, int fd);
void file_reader_close(struct file_reader *reader);

// Gives the next frame's entries to `use`, unless the state changes instead. If `use` returns
// false, the file is damaged there.
void file_reader_next(struct file_reader *reader, bool (*use)(struct bytes payload, void *context),
                      void *context);
