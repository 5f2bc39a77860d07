#include "base/error.h"

#include <stdarg.h>
#include <stdio.h>

bool fail(struct error *error, const char *format, ...)
{
    /* Built aside, so that the arguments may include the error's own text. */
    struct error built;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(built.text, sizeof built.text, format, arguments);
    va_end(arguments);
    *error = built;
    return false;
}
