#include "store/view.h"

#include "base/race_point.h"
#include "store/commit.h"

const struct record *view_expire(struct view *view, const struct place *place) {
    struct session *session = view->session;
    struct stripe *stripe = stripe_for(&session->store->stripes, place->key.hash);
    race_point("view.saw-expired");
    if (!view->holds_stripes) {
        stripes_lock(&stripe, 1);
    }
    const struct record *record = place_find(place, session->thread);
    if (record != NULL && view_is_past(view, record_expire_time_ms(record))) {
        if (!place->keyspace->dropped) {
            // A full disk must not stop reads. Unlogged, the key still expires again at a restart.
            struct change removal = {place, record, NULL};
            struct refusal ignored;
            log_changes(session, &removal, 1, &ignored);
            apply_alone(session, removal);
            tally_add(&session->expired_keys, 1);
        }
        record = NULL;
    }
    depend_on_key(session, &place->key);
    if (!view->holds_stripes) {
        stripes_unlock(&stripe, 1);
    }
    return record;
}
