#include "rcu/waiters.h"

#include "base/race_point.h"

// On its thread's stack, so it is gone as soon as it has been served.
struct waiter {
    struct waiter *older;
    atomic_bool served;
};

// Release, paired with the leader's taking of the queue: the period covers this waiter's stores.
static void enqueue(struct waiters *waiters, struct waiter *waiter) {
    waiter->older = atomic_load_explicit(&waiters->newest, memory_order_relaxed);
    while (!atomic_compare_exchange_weak_explicit(&waiters->newest, &waiter->older, waiter,
                                                  memory_order_release, memory_order_relaxed)) {
    }
}

static void serve(struct waiter *batch) {
    while (batch != NULL) {
        struct waiter *older = batch->older;
        // Release, paired with await_leader(): the awaited sections end before that wait does.
        atomic_store_explicit(&batch->served, true, memory_order_release);
        batch = older;
    }
}

static void await_leader(const struct waiter *waiter) {
    struct backoff backoff = {0};
    while (!atomic_load_explicit(&waiter->served, memory_order_acquire)) {
        backoff_pause(&backoff);
    }
}

void waiters_join(struct waiters *waiters, struct rcu_domain *domain,
                  void (*run_grace_period)(struct rcu_domain *domain)) {
    struct waiter self = {0};
    enqueue(waiters, &self);
    race_point("waiters.queued");
    if (self.older != NULL) {
        await_leader(&self);
        return;
    }
    lock_acquire(&waiters->period_lock);
    struct waiter *batch = atomic_exchange_explicit(&waiters->newest, NULL, memory_order_acquire);
    run_grace_period(domain);
    lock_release(&waiters->period_lock);
    serve(batch);
}
