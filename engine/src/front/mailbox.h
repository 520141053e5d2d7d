// A queue from any threads to one, which wakes the receiver's event loop through a descriptor.
// Its senders bound it.
#pragma once

#include <pthread.h>

#include "base/list.h"

struct mailbox {
    int fd; // readable while there may be letters
    pthread_mutex_t mutex;
    struct list letters;
};

// False, with errno set, if there is no descriptor to be had.
bool mailbox_open(struct mailbox *mailbox);
void mailbox_close(struct mailbox *mailbox);

void mailbox_post(struct mailbox *mailbox, struct link *letter);

// Moves the letters, in the order posted, to the end of `into`.
void mailbox_collect(struct mailbox *mailbox, struct list *into);
