/* Why something failed, in words fit for the operator. */
#pragma once

#include "base/util.h"

struct error {
    char text[512];
};

/* Sets the text and returns false, so that a caller can `return fail(...)`. To add context, pass
 * the old text as an argument. */
PRINTF_LIKE(2) bool fail(struct error *error, const char *format, ...);
