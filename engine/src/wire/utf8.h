#pragma once

#include "base/bytes.h"

// Well-formed by RFC 3629: no overlong form, no surrogate, nothing past U+10FFFF.
bool is_utf8(struct bytes text);
