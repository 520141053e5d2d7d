#include "front/openssl_library.h"

#include <pthread.h>

#include "base/cpu.h"

#define LIBRARY_NAME "libssl.so.3"

struct openssl_library openssl;

static const char *problem;

#define REQUIRED(result, name, ...) {#name, &openssl.name, LIBRARY_NAME " lacks " #name},

static const struct symbol symbols[] = {OPENSSL_FUNCTIONS(REQUIRED)};

static void load(void) {
    problem = shared_library_load(LIBRARY_NAME, LIBRARY_NAME " cannot be loaded", symbols,
                                  ARRAY_LENGTH(symbols));
}

const char *openssl_library_load(void) {
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, load);
    return problem;
}
