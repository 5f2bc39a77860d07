#pragma once

#include "base/util.h"

/* Unpredictable, from libcrypto. */
void random_fill(void *bytes, size_t count);
uint64_t random_number(void);
