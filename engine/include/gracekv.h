// The whole interface of the gracekv engine. cffi reads this file as it is, so keep it to plain
// declarations.
//
// No function calls back into its caller. Unless it says otherwise, a function may be called from
// any thread, between gk_open() and gk_close().
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
    GK_MESSAGE_MAX_BYTES = 4194304,
    GK_KEYSPACE_NAME_MAX_BYTES = 64,
    GK_KEYSPACES_MAX = 1024,
    GK_WORKERS_MAX = 256,
};

// ---- Names

enum gk_names {
    GK_INDEXES,
    GK_FLAVOURS,
    GK_METHODS, // of KVService
    GK_OPERATIONS,
    GK_OUTCOMES,
    GK_WAIT_REASONS,
    GK_FSYNC_MODES,
};

// A static string, or null past the end of the list. The rest of this interface refers to these
// things by their position.
const char *gk_name(enum gk_names list, unsigned position);

bool gk_index_is_ordered(unsigned index);

// ---- The engine

struct gk_engine;

// Starts 1 to GK_WORKERS_MAX worker threads over a store with no keyspaces. Null, with errno set,
// if it cannot.
struct gk_engine *gk_open(unsigned flavour, unsigned worker_count);

// Finishes the submitted calls, stops the workers and frees everything, replies not yet taken too.
// Returns 0, or the errno that kept the log from being sealed.
int gk_close(struct gk_engine *engine);

// Spares gk_close() from freeing the keys one by one, for a process that will then end.
void gk_leave_data_to_exit(struct gk_engine *engine);

// Writes are refused while gk_memory()'s used_bytes, summed over the process's engines, is this
// much or more; 0 for no limit.
void gk_limit_memory(size_t max_bytes);

// ---- Keyspaces

enum gk_keyspace_status {
    GK_KEYSPACE_OK,
    GK_KEYSPACE_NAME_TAKEN,
    GK_KEYSPACE_NO_SUCH_NAME,
    GK_KEYSPACE_TOO_MANY,
    GK_KEYSPACE_NO_MEMORY,
    GK_KEYSPACE_LOG_FULL,
    GK_KEYSPACE_LOG_BUSY,
};

struct gk_keyspace {
    char name[GK_KEYSPACE_NAME_MAX_BYTES + 1];
    unsigned index;
    uint64_t key_count;
};

// `name` is 1 to GK_KEYSPACE_NAME_MAX_BYTES long. These two take turns, and wait for readers; a
// drop also frees every key before it returns. Keep them off an event loop.
enum gk_keyspace_status gk_create_keyspace(struct gk_engine *engine, const char *name,
                                           unsigned index);
enum gk_keyspace_status gk_drop_keyspace(struct gk_engine *engine, const char *name);

// Fills an array of GK_KEYSPACES_MAX in order of name, and returns how many there are.
size_t gk_list_keyspaces(struct gk_engine *engine, struct gk_keyspace *keyspaces);

// ---- Calls. One thread at a time submits and takes, and it bounds how many are outstanding.

struct gk_reply {
    uint64_t call_id;
    int code;           // a gRPC status code
    const char *reason; // for the gracekv-reason trailer; empty for none
    // The response message if the code is 0, and otherwise the status's text in UTF-8.
    const uint8_t *data;
    size_t size;
};

// Hands a copy of a KVService request to a worker. False if memory is short.
bool gk_submit(struct gk_engine *engine, uint64_t call_id, unsigned method, const uint8_t *request,
               size_t size);

// Readable when there may be replies. Then take them until there are none.
int gk_reply_fd(struct gk_engine *engine);

// The next reply, or null. It is valid until the next take.
const struct gk_reply *gk_take_reply(struct gk_engine *engine);

// ---- The HTTP/2 front. One thread at a time uses it, but any may read its statistics.

// Null if the front can run here. Otherwise a static string that says why not.
const char *gk_front_problem(void);

// Readies the workers to serve connections, until gk_close(). False, with errno set, if it cannot.
bool gk_front_open(struct gk_engine *engine, size_t buffered_max_bytes, unsigned stall_timeout_ms);

// From now on every call but a health check needs this bearer token, which is copied. Call it
// before the first adoption. False if memory is short.
bool gk_front_require_token(struct gk_engine *engine, const char *token);

// Null if OpenSSL can be used here. Otherwise a static string that says why not.
const char *gk_tls_problem(void);

// Connections adopted from now on speak TLS with these PEM texts. Unless `client_authorities` is
// null they need a certificate too. Call it on the thread that adopts. Returns null, or a static
// string that says why nothing has changed.
const char *gk_front_use_tls(struct gk_engine *engine, const char *chain, const char *key,
                             const char *client_authorities);

// Gives a connected, non-blocking socket to the engine, which will close it.
void gk_front_adopt(struct gk_engine *engine, int fd);

// Tells clients to go away, and closes each connection once its calls are answered. Call it once,
// after the last adoption.
void gk_front_drain(struct gk_engine *engine);

struct gk_front_stats {
    unsigned connections;
    uint64_t buffered_bytes;
    uint64_t dropped_stalled;
    uint64_t dropped_protocol;
    uint64_t dropped_tls;
};

struct gk_front_stats gk_front_stats(struct gk_engine *engine);

// A call that the front leaves to its caller. The handle is good from its START until it is
// finished. Later events may still carry it, and are to be ignored.
struct gk_relay;

enum gk_relay_event_kind {
    GK_RELAY_START,   // data: the path, a line feed, and the grpc-encoding if there is one
    GK_RELAY_MESSAGE, // data: one request message
    GK_RELAY_END,     // there are no more requests
    GK_RELAY_CANCEL,  // nobody waits for the answer; the call must still be finished
};

struct gk_relay_event {
    struct gk_relay *relay;
    enum gk_relay_event_kind kind;
    bool compressed;     // of a MESSAGE
    const uint8_t *data; // valid until the next take
    size_t size;
};

// Readable when there may be events. Then take them until there are none.
int gk_relay_fd(struct gk_engine *engine);
bool gk_take_relay_event(struct gk_engine *engine, struct gk_relay_event *into);

// Any number of replies, and then exactly one finish, with a gRPC status code.
void gk_relay_reply(struct gk_relay *relay, const uint8_t *message, size_t size);
void gk_relay_finish(struct gk_relay *relay, int code, const char *reason, const uint8_t *text,
                     size_t text_size);

// ---- Statistics, summed over the threads as they stand. Reading them stops nobody.

enum {
    GK_HISTOGRAM_BUCKETS = 30,
};

struct gk_histogram {
    uint64_t counts[GK_HISTOGRAM_BUCKETS]; // not cumulative
    uint64_t sum_ns;
};

// The longest duration that a bucket counts. The last bucket has no bound.
uint64_t gk_histogram_bound_ns(unsigned bucket);

struct gk_histogram gk_wait_durations(struct gk_engine *engine, unsigned wait_reason);
struct gk_histogram gk_call_durations(struct gk_engine *engine, unsigned method);
uint64_t gk_call_count(struct gk_engine *engine, unsigned method, unsigned grpc_code);
uint64_t gk_operation_count(struct gk_engine *engine, unsigned operation, unsigned outcome);
uint64_t gk_expired_count(struct gk_engine *engine);

struct gk_memory {
    uint64_t used_bytes;    // records and index structure, retired ones included
    uint64_t retired_bytes; // unlinked, and waiting for readers
};

struct gk_memory gk_memory(struct gk_engine *engine);

// ---- Stored files. The caller looks after the folder, and the engine after the bytes in a file.
// Descriptors stay the caller's.

enum {
    GK_FORMAT_VERSION = 1,
};

enum gk_file_state {
    GK_FILE_READING,
    GK_FILE_SEALED,
    GK_FILE_TORN, // it stops without a seal, and nothing says that more had reached the disk
    GK_FILE_DAMAGED,
    GK_FILE_NEWER_FORMAT,
    GK_FILE_UNKNOWN_INDEX,
    GK_FILE_UNREADABLE,
    GK_FILE_NO_MEMORY,
};

struct gk_file_report {
    enum gk_file_state state;
    int error;                 // if UNREADABLE
    const char *unknown_index; // if UNKNOWN_INDEX

    // From the header.
    unsigned format_version;
    bool is_snapshot;
    uint64_t store_id;
    uint64_t first_sequence;
    uint64_t version_ceiling;

    // Of the part read so far. A sealed snapshot needs the log through its durable_sequence.
    uint64_t good_bytes;
    uint64_t next_sequence;
    uint64_t durable_sequence;
};

// One log segment or snapshot, being read by one thread.
struct gk_reader;

// Reads the header. Steps will replay the file into a recovering engine or, if that is null, only
// check it. Null if memory is short.
struct gk_reader *gk_reader_open(int fd, struct gk_engine *into);
// Reads a few megabytes more.
void gk_reader_step(struct gk_reader *reader);
// Valid until the next call with this reader.
const struct gk_file_report *gk_reader_report(struct gk_reader *reader);
void gk_reader_close(struct gk_reader *reader);

// Cuts an unsealed segment after the good part that a reader reported, seals it and syncs it. `fd`
// is open for reading and writing. False, with errno set, if it fails.
bool gk_seal_segment(int fd, uint64_t good_bytes, uint64_t next_sequence);

// ---- The log. An engine without one keeps its data in memory.

// Call it before anything else is done with the engine. Until gk_end_recovery(), calls are refused
// as `recovering`, and one thread reads files into it, opens the log and creates keyspaces.
void gk_begin_recovery(struct gk_engine *engine);
void gk_end_recovery(struct gk_engine *engine);

struct gk_log_options {
    int folder_fd; // open until gk_close()
    int news_fd;   // an eventfd, likewise
    unsigned fsync_mode;
    uint64_t store_id;
    uint64_t first_sequence;
    uint64_t version_floor;
};

// Starts a new segment. False, with errno set, if it cannot. The rest of this section needs it.
bool gk_open_log(struct gk_engine *engine, const struct gk_log_options *options);

struct gk_log_state {
    int error; // the errno that has stopped the log for good, or 0; the process should then exit
    bool disk_full;
    uint64_t written_bytes;
    struct gk_histogram sync_durations;
};

// With `listen`, news_fd is signalled once, when this state may next have changed.
struct gk_log_state gk_log_state(struct gk_engine *engine, bool listen);

// Blocks until everything logged so far is on disk. False, with errno set, if the log has stopped.
bool gk_await_log(struct gk_engine *engine);

// One snapshot at a time, on one thread, which these functions block.
struct gk_snapshot;

struct gk_snapshot_progress {
    bool finished;           // the file is sealed and synced
    uint64_t first_sequence; // it makes the segments before this one needless
    uint64_t key_count;
    uint64_t size_bytes;
};

// Rotates the log, and starts writing to an empty file. These two set errno if they fail.
struct gk_snapshot *gk_snapshot_begin(struct gk_engine *engine, int fd);
bool gk_snapshot_step(struct gk_snapshot *snapshot, struct gk_snapshot_progress *progress);
// Finished or not.
void gk_snapshot_end(struct gk_snapshot *snapshot);
