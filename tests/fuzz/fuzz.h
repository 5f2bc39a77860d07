/* What the fuzz targets share. A property that does not hold is an assertion that fails. */
#pragma once

#include "base/text.h"

#include <assert.h>
#include <stdlib.h>

/* Each target defines this. It is called once for each input. */
void fuzz(struct span input);

/* A little-endian number off the front, with zeroes for the bytes that are missing. */
uint64_t draw_number(struct span *input, size_t width);
/* Up to `count` bytes off the front. */
struct span draw_bytes(struct span *input, size_t count);

/* The same bytes in an allocation of just their size, so that a read past them is seen. */
struct span exact_copy(struct span span);
void exact_free(struct span copy);

bool lies_within(struct span part, struct span whole); /* true of an empty part */
