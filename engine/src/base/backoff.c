#include "base/backoff.h"

#include <sched.h>

#include "base/clock.h"
#include "base/cpu.h"

enum {
    SPINS = 100,
    YIELDS = 8,
    FIRST_SLEEP_NS = 16 * NS_PER_US,
    SLEEP_DOUBLINGS = 6, // up to about a millisecond
};

void backoff_pause(struct backoff *backoff) {
    unsigned pauses = backoff->pauses;
    if (pauses < SPINS) {
        cpu_relax();
    } else if (pauses < SPINS + YIELDS) {
        sched_yield();
    } else {
        struct timespec nap = {.tv_nsec = (long)FIRST_SLEEP_NS << (pauses - SPINS - YIELDS)};
        nanosleep(&nap, NULL);
    }
    if (pauses < SPINS + YIELDS + SLEEP_DOUBLINGS) {
        backoff->pauses++;
    }
}
