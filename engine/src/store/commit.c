#include "store/commit.h"

#include "store/deadlines.h"

static void account_for(struct session *session, const struct change *change) {
    struct thread *thread = session->thread;
    tally_add(&change->place->keyspace->by_thread[thread->id].keys,
              (change->after != NULL) - (change->before != NULL));
    deadlines_update(session, change);
    if (change->before != NULL) {
        record_retire(thread, change->before);
    }
}

void commit_alone(struct session *session, struct change change) {
    change.before = place_exchange(change.place, session->thread, change.after);
    account_for(session, &change);
}

bool commit_changes(struct session *session, const struct change *changes, size_t count) {
    if (count <= 1) {
        if (count == 1) {
            commit_alone(session, changes[0]);
        }
        return true;
    }
    struct claims *claims = claims_try_create(session->thread, changes, count);
    if (claims == NULL) {
        return false;
    }
    claims_apply(session->thread, claims, changes, count);
    for (size_t i = 0; i < count; i++) {
        account_for(session, &changes[i]);
    }
    return true;
}
