#include "cli/check/checker.h"

#include "base/printable.h"

#include <stdarg.h>
#include <stdio.h>

static void report(const char *verdict, const char *format, va_list arguments)
{
    char line[2 * sizeof(struct error)];
    vsnprintf(line, sizeof line, format, arguments);
    struct text printable = {0};
    text_add_printable(&printable, span_of(line)); /* it may quote a peer */
    printf("%-5s %.*s\n", verdict, SPAN_ARGS(text_span(&printable)));
    text_free(&printable);
    fflush(stdout);
}

void report_ok(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    report("ok", format, arguments);
    va_end(arguments);
}

void report_warning(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    report("warn", format, arguments);
    va_end(arguments);
}

void report_failure(struct checker *checker, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    report("FAIL", format, arguments);
    va_end(arguments);
    checker->failures++;
}

void probe_end(struct probe *probe, const char *cause)
{
    if (probe->ended)
        return;
    probe->ended = true;
    probe->succeeded = !cause;
    if (cause)
        fail(&probe->cause, "%s", cause);
    loop_stop(probe->checker->loop);
}

static void on_timeout(UNUSED evutil_socket_t fd, UNUSED short what, void *context)
{
    struct probe *probe = context;
    struct error cause;
    fail(&cause, "no answer in %g s", (double)probe->checker->timeout_ms / 1000);
    probe_end(probe, cause.text);
}

bool probe_await(struct probe *probe)
{
    struct loop *loop = probe->checker->loop;
    struct event *timer = evtimer_new(loop_base(loop), on_timeout, probe);
    timer_start(timer, probe->checker->timeout_ms);
    loop_run(loop);
    event_free(timer);
    return probe->succeeded;
}
