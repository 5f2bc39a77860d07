#include "base/util.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static void *or_abort(void *memory)
{
    if (!memory) {
        fputs("out of memory\n", stderr);
        abort();
    }
    return memory;
}

void *must_alloc(size_t size)
{
    return or_abort(malloc(MAX(size, 1)));
}

void *must_zalloc(size_t size)
{
    return or_abort(calloc(1, MAX(size, 1)));
}

void *must_realloc(void *old, size_t size)
{
    return or_abort(realloc(old, MAX(size, 1)));
}

char *must_strdup(const char *string)
{
    return or_abort(strdup(string));
}

char *must_format(const char *format, ...)
{
    char *string = NULL;
    va_list arguments;
    va_start(arguments, format);
    int len = vasprintf(&string, format, arguments);
    va_end(arguments);
    return or_abort(len < 0 ? NULL : string);
}
