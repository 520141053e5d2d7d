#include "front/nghttp2_library.h"

#include <pthread.h>

#include "base/cpu.h"

#define LIBRARY_NAME "libnghttp2.so.14"

struct nghttp2_library nghttp2;

static const char *problem;

#define REQUIRED(result, name, ...)                                                                \
    {"nghttp2_" #name, &nghttp2.name, LIBRARY_NAME " is too old: it lacks nghttp2_" #name},
#define OPTIONAL(result, name, ...) {"nghttp2_" #name, &nghttp2.name, NULL},

static const struct symbol symbols[] = {NGHTTP2_REQUIRED_FUNCTIONS(REQUIRED)
                                            NGHTTP2_OPTIONAL_FUNCTIONS(OPTIONAL)};

static void load(void) {
    problem = shared_library_load(LIBRARY_NAME, LIBRARY_NAME " cannot be loaded", symbols,
                                  ARRAY_LENGTH(symbols));
}

const char *nghttp2_library_load(void) {
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, load);
    return problem;
}
