// Changes several keys at one instant for readers that take no lock: the allegiance of McKenney's
// "N4037: Non-Transactional Implementation of Atomic Tree Move", in its in-or-out form (3.3.3).
//
// The writer, holding the stripes of all the keys,
//   1. puts a claim at each key: a record that has the key's `before`, its `after`, and a pointer
//      to one switch that all the claims share;
//   2. flips the switch, and that single store is the commit;
//   3. exchanges each claim for its `after`.
// A reader that meets a claim reads the switch once and takes that side. It never waits. Writers
// never meet a claim, because its stripe is held for as long as it is in an index.
//
// The paper keeps the old and the new element in separate nodes, so it cannot overwrite: a reader
// could test one node before the flip and the other after it, and miss both. Hence one claim with
// both sides. Claims are found again by key, since an index may carry one to a new node meanwhile.
#pragma once

#include "store/operation.h"

// One key's part in a write. A null record means "absent".
struct change {
    const struct place *place;
    const struct record *before;
    const struct record *after;
};

// Sits in memory just before the claim's record.
struct claim {
    _Alignas(16) const atomic_bool *flipped;
    const struct record *before;
    const struct record *after;
};

// What a record found in an index means now: itself, or one side of a claim.
static inline const struct record *resolve_claim(const struct record *found) {
    if (found == NULL || !(found->flags & RECORD_IS_CLAIM)) {
        return found;
    }
    const struct claim *claim = (const struct claim *)found - 1;
    // Acquire, paired with the flip: whoever sees it flipped here finds the claims at the other
    // keys, or their `after`, and so cannot go on to see the past.
    return atomic_load_explicit(claim->flipped, memory_order_acquire) ? claim->after
                                                                      : claim->before;
}

// Applies changes to distinct keys, whose stripes the caller holds. It cannot fail.
void apply_together(struct thread *thread, const struct change *changes, size_t count);
