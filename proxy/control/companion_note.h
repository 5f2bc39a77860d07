/* The value of a NOTE_COMPANIONS: what tends to be used with a record, the soonest first.
 * Each companion is its id, then a byte: the chance in percent, plus 128 if it is referred. */
#pragma once

#include "base/text.h"

#define MAX_COMPANIONS 64

struct companion {
    uint64_t id;
    uint8_t percent; /* the chance that it follows */
    bool referred;   /* its requests name the record as their referrer */
};

void companion_encode(struct text *note, const struct companion *companion);
/* Ignores what is left after MAX_COMPANIONS, or after the last whole one. */
size_t companions_decode(struct span note, struct companion companions[MAX_COMPANIONS]);

/* Whether the wait that reading it early may save is worth the bytes that it may waste. */
bool companion_is_worth(const struct companion *companion, uint64_t size);
