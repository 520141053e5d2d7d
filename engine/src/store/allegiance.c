#include "store/allegiance.h"

#include "base/race_point.h"

// The switch and its claims share one block, because they are unreachable from the same moment.
struct claims {
    atomic_bool flipped;
    _Alignas(struct claim) uint8_t room[];
};

static size_t claim_bytes(const struct change *change) {
    size_t size = sizeof(struct claim) + sizeof(struct record) + change->place->key.bytes.size;
    return (size + _Alignof(struct claim) - 1) / _Alignof(struct claim) * _Alignof(struct claim);
}

static void stake_claims(struct thread *thread, struct claims *claims, const struct change *changes,
                         size_t count) {
    uint8_t *next = claims->room;
    for (const struct change *change = changes; change < changes + count; change++) {
        struct bytes key = change->place->key.bytes;
        struct claim *claim = (struct claim *)next;
        struct record *record = (struct record *)(claim + 1);
        next += claim_bytes(change);

        *claim = (struct claim){&claims->flipped, change->before, change->after};
        *record = (struct record){.key_size = (uint16_t)key.size, .flags = RECORD_IS_CLAIM};
        bytes_copy(record->bytes, key);

        const struct record *replaced = place_exchange(change->place, thread, record);
        assert(replaced == change->before);
        race_point("allegiance.claimed");
    }
}

static void settle_claims(struct thread *thread, const struct change *changes, size_t count) {
    for (const struct change *change = changes; change < changes + count; change++) {
        place_exchange(change->place, thread, change->after);
        race_point("allegiance.settled");
    }
}

void apply_together(struct thread *thread, const struct change *changes, size_t count) {
    size_t size = sizeof(struct claims);
    for (size_t i = 0; i < count; i++) {
        size += claim_bytes(&changes[i]);
    }
    // It may pass the memory limit, briefly: a transaction of deletes has to work there.
    struct claims *claims = heap_alloc(&thread->heap, size);
    atomic_init(&claims->flipped, false);

    stake_claims(thread, claims, changes, count);
    // Release, paired with resolve_claim(): every claim is in place before any reads as flipped.
    atomic_store_explicit(&claims->flipped, true, memory_order_release);
    race_point("allegiance.flipped");
    settle_claims(thread, changes, count);
    retire(thread, claims, size, heap_free);
}
