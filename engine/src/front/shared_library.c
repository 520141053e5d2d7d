#include "front/shared_library.h"

#include <dlfcn.h>
#include <string.h>

const char *shared_library_load(const char *name, const char *problem_if_missing,
                                const struct symbol *symbols, size_t symbol_count) {
    void *library = dlopen(name, RTLD_NOW | RTLD_LOCAL);
    const char *problem = library == NULL ? problem_if_missing : NULL;
    for (size_t i = 0; i < symbol_count && problem == NULL; i++) {
        void *function = dlsym(library, symbols[i].name);
        memcpy(symbols[i].pointer_to_fill, &function, sizeof function);
        problem = function == NULL ? symbols[i].problem_if_missing : NULL;
    }
    return problem;
}
