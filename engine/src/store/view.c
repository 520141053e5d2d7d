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
            commit_alone(session, (struct change){place, record, NULL});
            tally_add(&session->expired_keys, 1);
        }
        record = NULL;
    }
    if (!view->holds_stripes) {
        stripes_unlock(&stripe, 1);
    }
    return record;
}
