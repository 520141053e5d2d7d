// The one place where keys change. The caller holds their stripes.
#pragma once

#include "store/allegiance.h"
#include "store/store.h"

// Makes changes to distinct keys visible at one instant, and retires what they replace. Returns
// false, with nothing changed, if memory is short.
bool commit_changes(struct session *session, const struct change *changes, size_t count);

// One change is atomic by itself, and cannot fail. Its `before` need not be known.
void commit_alone(struct session *session, struct change change);
