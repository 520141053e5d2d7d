#include "front/nghttp2_library.h"

#include <dlfcn.h>
#include <pthread.h>
#include <string.h>

#include "base/cpu.h"

#define LIBRARY_NAME "libnghttp2.so.14"

struct nghttp2_library nghttp2;

static const char *problem;

struct symbol {
    const char *name;
    void *pointer_to_fill;
    const char *problem_if_missing;
};

#define REQUIRED(result, name, ...)                                                                \
    {"nghttp2_" #name, &nghttp2.name, LIBRARY_NAME " is too old: it lacks nghttp2_" #name},
#define OPTIONAL(result, name, ...) {"nghttp2_" #name, &nghttp2.name, NULL},

static const struct symbol symbols[] = {NGHTTP2_REQUIRED_FUNCTIONS(REQUIRED)
                                            NGHTTP2_OPTIONAL_FUNCTIONS(OPTIONAL)};

static void load(void) {
    void *library = dlopen(LIBRARY_NAME, RTLD_NOW | RTLD_LOCAL);
    if (library == NULL) {
        problem = LIBRARY_NAME " cannot be loaded";
    }
    for (size_t i = 0; i < ARRAY_LENGTH(symbols) && problem == NULL; i++) {
        void *function = dlsym(library, symbols[i].name);
        memcpy(symbols[i].pointer_to_fill, &function, sizeof function);
        problem = function == NULL ? symbols[i].problem_if_missing : NULL;
    }
}

const char *nghttp2_library_load(void) {
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, load);
    return problem;
}
