// CRC-32C (Castagnoli), with the processor's instruction where there is one.
#pragma once

#include "base/bytes.h"

// Goes on from `crc`, which is 0 for the standard checksum.
uint32_t crc32c(uint32_t crc, struct bytes data);

// The same without the instruction.
uint32_t crc32c_portable(uint32_t crc, struct bytes data);
