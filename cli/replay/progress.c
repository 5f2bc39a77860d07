#include "cli/replay/progress.h"

#include <inttypes.h>
#include <stdio.h>
#include <unistd.h>

#define ERASE_LINE "\r\033[K"

void progress_show(const char *activity, uint64_t count, const char *unit)
{
    if (isatty(STDERR_FILENO))
        fprintf(stderr, ERASE_LINE "%s: %" PRIu64 " %s", activity, count, unit);
}

void progress_clear(void)
{
    if (isatty(STDERR_FILENO))
        fputs(ERASE_LINE, stderr);
}
