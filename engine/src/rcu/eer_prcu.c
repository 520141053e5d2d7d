// EER-PRCU: Arbel and Morrison, "Predicate RCU: An RCU for Scalable Concurrent Updates", section
// 4.1. A wait evaluates its predicate for each reader, and waits only for those that it holds for.

#include "rcu/slot.h"

static void eer_enter(struct rcu_domain *domain, unsigned reader, uint64_t value) {
    struct slot *slot = slot_of(domain, reader);
    slot_post(slot, value);
    slot_enter(slot);
}

static void eer_leave(struct rcu_domain *domain, unsigned reader, uint64_t value) {
    (void)value;
    slot_leave(slot_of(domain, reader));
}

static void eer_wait(struct rcu_domain *domain, struct rcu_predicate predicate) {
    struct awaited awaited;
    awaited_begin(&awaited);
    for (unsigned reader = 0; reader < domain->reader_count; reader++) {
        awaited_note(&awaited, slot_of(domain, reader), predicate);
    }
    awaited_drain(&awaited);
}

const struct rcu_flavour eer_prcu = {
    .name = "eer-prcu",
    .shared_bytes = sizeof(struct slot_domain),
    .reader_bytes = sizeof(struct slot),
    .enter = eer_enter,
    .leave = eer_leave,
    .wait = eer_wait,
};
