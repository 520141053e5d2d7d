// Makes the system refuse memory. Sanitizers cannot run that way, so use the plain mode.
#pragma once

#include <stddef.h>

// Lets the address space grow by only so much from its present size.
void limit_memory(size_t spare_bytes);
void unlimit_memory(void);
