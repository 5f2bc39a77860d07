#include "cli/common/progress.h"

#include <inttypes.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <unistd.h>

#define BAR_WIDTH 24
#define USUAL_WIDTH 80
#define ERASE_LINE "\r\033[K"

void progress_show(const char *activity, uint64_t count, const char *unit)
{
    if (isatty(STDERR_FILENO))
        fprintf(stderr, ERASE_LINE "%s: %" PRIu64 " %s", activity, count, unit);
}

static int terminal_width(void)
{
    struct winsize size;
    return ioctl(STDERR_FILENO, TIOCGWINSZ, &size) == 0 && size.ws_col ? size.ws_col : USUAL_WIDTH;
}

void progress_show_bar(double fraction, const char *caption)
{
    if (!isatty(STDERR_FILENO))
        return;
    char bar[BAR_WIDTH + 1] = "", line[256];
    for (int i = 0; i < BAR_WIDTH; i++)
        bar[i] = i + 1 <= fraction * BAR_WIDTH ? '#' : '-';
    snprintf(line, sizeof line, "[%s] %3d%%  %s", bar, (int)(100 * fraction), caption);
    /* A line that wraps cannot be erased. */
    fprintf(stderr, ERASE_LINE "%.*s", terminal_width() - 1, line);
}

void progress_clear(void)
{
    if (isatty(STDERR_FILENO))
        fputs(ERASE_LINE, stderr);
}
