#include "base/log.h"

#include "base/clock.h"
#include "base/printable.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <time.h>

#define MAX_MESSAGE 2048

static void add_time(struct text *line)
{
    int64_t now_ms = clock_wall_ms();
    time_t seconds = now_ms / 1000;
    struct tm calendar;
    char date[32];
    size_t len = strftime(date, sizeof date, "%FT%T", gmtime_r(&seconds, &calendar));
    text_format(line, "%.*s.%03dZ", (int)len, date, (int)(now_ms % 1000));
}

__attribute__((format(printf, 2, 0))) static void log_line(const char *level, const char *format,
                                                           va_list arguments)
{
    int callers_errno = errno;
    char message[MAX_MESSAGE];
    vsnprintf(message, sizeof message, format, arguments);

    struct text line = {0};
    add_time(&line);
    text_format(&line, " %s: ", level);
    text_add_printable(&line, span_of(message));
    text_add_char(&line, '\n');
    fwrite(line.at, 1, line.len, stderr);
    text_free(&line);
    errno = callers_errno;
}

#define DEFINE_LEVEL(level)                                                                        \
    void log_##level(const char *format, ...)                                                      \
    {                                                                                              \
        va_list arguments;                                                                         \
        va_start(arguments, format);                                                               \
        log_line(#level, format, arguments);                                                       \
        va_end(arguments);                                                                         \
    }

DEFINE_LEVEL(error)
DEFINE_LEVEL(warning)
DEFINE_LEVEL(info)
