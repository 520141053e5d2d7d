// Reads keys as they stand: past any claim, and without those that have expired.
//
// Whoever finds an expired record deletes it, under its stripe. Merely reporting it absent would
// not do: a renewal that had already checked it could then bring back a key that was seen to end.
#pragma once

#include "store/logging.h"

// Lasts for part of one reclaim section.
struct view {
    struct session *session;
    bool holds_stripes; // of every key that it reads
    uint64_t now_ms;    // read on first need, so that keys which never expire cost no clock reading
};

static inline uint64_t view_now_ms(struct view *view) {
    if (view->now_ms == 0) {
        view->now_ms = store_clock_now_ms(&view->session->store->clock);
    }
    return view->now_ms;
}

static inline bool view_is_past(struct view *view, uint64_t expire_time_ms) {
    return expire_time_ms != 0 && expire_time_ms <= view_now_ms(view);
}

// Deletes the key if it has expired, and returns what is there then.
const struct record *view_expire(struct view *view, const struct place *place);

// What the record that the index gave for this place means now.
static inline const struct record *view_resolve(struct view *view, const struct place *place,
                                                const struct record *found) {
    const struct record *record = resolve_claim(found);
    depend_on_key(view->session, &place->key);
    bool expired = record != NULL && view_is_past(view, record_expire_time_ms(record));
    return expired ? view_expire(view, place) : record;
}

static inline const struct record *view_read(struct view *view, const struct place *place) {
    return view_resolve(view, place, place_find(place, view->session->thread));
}
