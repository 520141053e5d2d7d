// The Txn call. It is small enough to be one step.
#pragma once

#include "wire/call.h"

void txn_run(struct call *call, struct session *session);
