// The log as its users see it.

#include "log/log.h"

#include <assert.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/heap.h"
#include "base/spawn.h"

// Address space, mostly: writers hold off long before a frame is full.
enum {
    FRAME_ROOM_BYTES = FRAME_HEADER_BYTES + FRAME_MAX_PAYLOAD_BYTES
};

static void free_log(struct log *log) {
    int error = errno;
    if (log->segment.file.fd >= 0) {
        close(log->segment.file.fd);
    }
    pthread_cond_destroy(&log->progressed);
    pthread_cond_destroy(&log->requested);
    pthread_mutex_destroy(&log->mutex);
    free(log->spare_frame);
    free(log->frame);
    free(log);
    errno = error;
}

static struct log *new_log(struct log_options options) {
    struct log *log = try_alloc_aligned(sizeof *log);
    if (log == NULL) {
        return NULL;
    }
    log->options = options;
    log->segment.file.fd = -1;
    log->open_sequence = options.header.first_sequence;
    log->durable_sequence = log->end_sequence = log->written_sequence = log->open_sequence - 1;
    log->version_ceiling = options.header.version_ceiling;
    log->frame = malloc(FRAME_ROOM_BYTES);
    log->spare_frame = malloc(FRAME_ROOM_BYTES);

    pthread_condattr_t monotonic;
    pthread_condattr_init(&monotonic);
    pthread_condattr_setclock(&monotonic, CLOCK_MONOTONIC);
    pthread_cond_init(&log->requested, &monotonic);
    pthread_condattr_destroy(&monotonic);
    pthread_cond_init(&log->progressed, NULL);
    pthread_mutex_init(&log->mutex, NULL);
    if (log->frame == NULL || log->spare_frame == NULL) {
        free_log(log);
        return NULL;
    }
    return log;
}

struct log *log_open(struct log_options options) {
    struct log *log = new_log(options);
    if (log == NULL) {
        errno = ENOMEM;
        return NULL;
    }
    struct segment segment;
    if (!segment_prepare(&segment, options.folder_fd, options.header)) {
        free_log(log);
        return NULL;
    }
    log->segment = segment;
    log->room_bytes = log_claim_room(&log->segment, &log->disk_is_short);
    if (!segment_publish(&log->segment, options.folder_fd, log->open_sequence) ||
        !spawn_thread(&log->thread, "gracekv-log", log_thread_main, log)) {
        free_log(log);
        return NULL;
    }
    return log;
}

int log_close(struct log *log) {
    pthread_mutex_lock(&log->mutex);
    log->stop_wanted = true;
    pthread_cond_signal(&log->requested);
    pthread_mutex_unlock(&log->mutex);
    pthread_join(log->thread, NULL);
    int error = log->error;
    free_log(log);
    return error;
}

static enum append_status append_locked(struct log *log, const struct entry *entries, size_t count,
                                        size_t size) {
    int64_t disk_bytes = (int64_t)size + (log->payload_size == 0 ? LOG_FRAME_ALLOWANCE_BYTES : 0);
    if (disk_bytes > log->room_bytes && log->disk_is_short) {
        log->disk_full = true;
        return APPEND_DISK_FULL;
    }
    if (disk_bytes > log->room_bytes || log->payload_size + size > FRAME_MAX_PAYLOAD_BYTES) {
        return APPEND_OVERLOADED;
    }
    if (log->payload_size == 0) {
        log->end_sequence = log->open_sequence;
    }
    uint8_t *at = log->frame + FRAME_HEADER_BYTES + log->payload_size;
    for (size_t i = 0; i < count; i++) {
        at = entry_write(at, &entries[i]);
    }
    log->payload_size += size;
    log->room_bytes -= disk_bytes;
    log_judge_congestion(log);
    return APPENDED;
}

enum append_status log_append(struct log *log, const struct entry *entries, size_t count,
                              uint64_t *position) {
    assert(count > 0);
    size_t size = 0;
    for (size_t i = 0; i < count; i++) {
        size += entry_size(&entries[i]);
    }
    if (log->error != 0) {
        return APPEND_DISK_FULL;
    }
    lock_acquire(&log->frame_lock);
    enum append_status status = append_locked(log, entries, count, size);
    *position = log->open_sequence;
    lock_release(&log->frame_lock);
    return status;
}

void log_kick(struct log *log) {
    // The thread clears the flag before it takes the frame, so one that is set covers our appends.
    if (!atomic_exchange(&log->kicked, true)) {
        // Passing through the mutex puts the signal after the thread's last look at the flag.
        pthread_mutex_lock(&log->mutex);
        pthread_mutex_unlock(&log->mutex);
        pthread_cond_signal(&log->requested);
    }
}

bool log_sync(struct log *log, uint64_t position) {
    pthread_mutex_lock(&log->mutex);
    if (position > log->sync_wanted_through && position > log->durable_sequence) {
        log->sync_wanted_through = position;
        pthread_cond_signal(&log->requested);
    }
    while (log->durable_sequence < position && log->error == 0) {
        pthread_cond_wait(&log->progressed, &log->mutex);
    }
    pthread_mutex_unlock(&log->mutex);
    errno = log->error;
    return errno == 0;
}

bool log_rotate(struct log *log, struct file_header *header) {
    struct segment next;
    if (!segment_prepare(&next, log->options.folder_fd, *header)) {
        return false;
    }
    pthread_mutex_lock(&log->mutex);
    log->next_segment = &next;
    pthread_cond_signal(&log->requested);
    while (log->next_segment != NULL && log->error == 0) {
        pthread_cond_wait(&log->progressed, &log->mutex);
    }
    log->next_segment = NULL;
    pthread_mutex_unlock(&log->mutex);
    // Whichever segment the thread is not keeping: the old one or, if it has failed, the new.
    close(next.file.fd);
    header->first_sequence = next.header.first_sequence;
    errno = log->error;
    return errno == 0;
}
