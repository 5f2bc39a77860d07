#pragma once

#include "base/span.h"

#define DIGEST_SIZE 32

/* SHA-256 over the parts, each preceded by its length as 8 little-endian bytes. */
void digest_of_parts(const struct span *parts, size_t part_count, uint8_t digest[DIGEST_SIZE]);
