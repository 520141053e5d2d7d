// What stands behind the opaque handle of gracekv.h. This folder implements that header.
#pragma once

#include "front/front.h"
#include "gracekv.h"

struct gk_engine {
    struct store *store;

    // The store's last session is for creating and dropping keyspaces.
    struct session *admin_session;
    pthread_mutex_t admin_mutex;

    // Calls from gk_submit(). Apart from the mailbox, these belong to the submitting thread.
    struct mailbox finished_calls;
    struct submitted_call *taken_call;
    unsigned next_worker;

    struct front *front; // null unless it was opened
    struct relay_event *taken_event;

    unsigned worker_count;
    struct worker workers[];
};
