#include "store/allegiance.h"

#include "base/race_point.h"

// The switch and its claims share one block, because they are unreachable from the same moment.
struct claim_block {
    _Alignas(struct claim) atomic_bool flipped;
    _Alignas(struct claim) uint8_t claims[];
};

static const struct record *exchange(struct thread *thread, const struct place *place,
                                     const struct record *replacement) {
    struct index *index = place->keyspace->index;
    return index->type->exchange(index, thread, &place->key, replacement);
}

static void account_for(struct thread *thread, const struct change *change,
                        const struct record *replaced) {
    tally_add(&change->place->keyspace->by_thread[thread->id].keys,
              (change->after != NULL) - (replaced != NULL));
    if (replaced != NULL) {
        record_retire(thread, replaced);
    }
}

static size_t claim_bytes(const struct change *change) {
    size_t size = sizeof(struct claim) + sizeof(struct record) + change->place->key.bytes.size;
    return (size + _Alignof(struct claim) - 1) / _Alignof(struct claim) * _Alignof(struct claim);
}

static void stake_claims(struct thread *thread, struct claim_block *block,
                         const struct change *changes, size_t count) {
    uint8_t *next = block->claims;
    for (const struct change *change = changes; change < changes + count; change++) {
        struct bytes key = change->place->key.bytes;
        struct claim *claim = (struct claim *)next;
        struct record *record = (struct record *)(claim + 1);
        next += claim_bytes(change);

        *claim = (struct claim){&block->flipped, change->before, change->after};
        *record = (struct record){.key_size = (uint16_t)key.size, .flags = RECORD_IS_CLAIM};
        bytes_copy(record->bytes, key);

        const struct record *replaced = exchange(thread, change->place, record);
        assert(replaced == change->before);
        race_point("allegiance.claimed");
    }
}

static void settle_claims(struct thread *thread, const struct change *changes, size_t count) {
    for (const struct change *change = changes; change < changes + count; change++) {
        exchange(thread, change->place, change->after);
        account_for(thread, change, change->before);
        race_point("allegiance.settled");
    }
}

static bool apply_together(struct thread *thread, const struct change *changes, size_t count) {
    size_t size = sizeof(struct claim_block);
    for (size_t i = 0; i < count; i++) {
        size += claim_bytes(&changes[i]);
    }
    struct claim_block *block = heap_try_alloc(&thread->heap, size);
    if (block == NULL) {
        return false;
    }
    atomic_init(&block->flipped, false);

    stake_claims(thread, block, changes, count);
    // Release, paired with resolve_claim(): every claim is in place before any reads as flipped.
    atomic_store_explicit(&block->flipped, true, memory_order_release);
    race_point("allegiance.flipped");
    settle_claims(thread, changes, count);

    retire(thread, block, size, heap_free);
    return true;
}

bool apply_changes(struct thread *thread, const struct change *changes, size_t count) {
    if (count > 1) {
        return apply_together(thread, changes, count);
    }
    if (count == 1) {
        // One exchange is atomic by itself.
        account_for(thread, changes, exchange(thread, changes->place, changes->after));
    }
    return true;
}
