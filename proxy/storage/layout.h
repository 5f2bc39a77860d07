/* The value of a NOTE_LAYOUT: enough of a sliced object to name its slices before its head has been
 * read. It is only a hint. The head decides which slices belong. */
#pragma once

#include "proxy/storage/object.h"

#define LAYOUT_SIZE 24

struct layout {
    struct version version;
    uint64_t length;
};

struct layout layout_of(const struct object *object);
bool layout_equal(const struct layout *a, const struct layout *b);
void layout_encode(const struct layout *layout, struct text *out);
/* Takes one off the front of `input`. False if there is none, or it is of no sliced object. */
bool layout_decode(struct span *input, struct layout *layout);
