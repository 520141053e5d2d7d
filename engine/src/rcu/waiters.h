// Runs one grace period at a time, for a batch of waiters: Arbel and Morrison, "Predicate RCU: An
// RCU for Scalable Concurrent Updates", section 2.2.
//
// Waiters queue. Whoever finds the queue empty leads: it takes the lock, then takes the queue, and
// runs one period for everyone in it. Later arrivals form the next batch, because a period that has
// begun may already have passed over a reader that they must wait for.
#pragma once

#include "base/cpu.h"
#include "base/lock.h"
#include "rcu/rcu.h"

// Zeroed memory is an empty queue.
struct waiters {
    CACHE_ALIGNED _Atomic(struct waiter *) newest;
    struct lock period_lock;
};

// Returns once some thread has made a call of `run_grace_period` that began after this one.
void waiters_join(struct waiters *waiters, struct rcu_domain *domain,
                  void (*run_grace_period)(struct rcu_domain *domain));
