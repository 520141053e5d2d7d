// The Scan call, run a step at a time so that a large page does not starve other calls. An atomic
// page is one step.
#pragma once

#include "wire/call.h"

// As call_step().
bool scan_step(struct call *call, struct session *session);
