#include "support/scarcity.h"

#include <stdio.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <unistd.h>

#include "support/check.h"

static struct rlimit original;

static size_t mapped_bytes(void) {
    char line[128];
    FILE *statm = fopen("/proc/self/statm", "r");
    CHECK(statm != NULL && fgets(line, sizeof line, statm) != NULL && fclose(statm) == 0);
    return strtoull(line, NULL, 10) * (size_t)sysconf(_SC_PAGESIZE);
}

void limit_memory(size_t spare_bytes) {
    CHECK(getrlimit(RLIMIT_AS, &original) == 0);
    struct rlimit limit = {mapped_bytes() + spare_bytes, original.rlim_max};
    CHECK(setrlimit(RLIMIT_AS, &limit) == 0);
}

void unlimit_memory(void) {
    CHECK(setrlimit(RLIMIT_AS, &original) == 0);
}
