#include "base/net/tcp_check.h"

#include "base/file.h"

#include <inttypes.h>
#include <stdlib.h>

#define WANTED_BUFFER (32 * MIB)
#define ENOUGH_BUFFER (16 * MIB)
#define TO_KEEP "; to keep it, copy Spirula's sysctl.conf to /etc/sysctl.d/60-spirula.conf"

/* Empty if it cannot be read. The result lies in `content`, whose old bytes it replaces. */
static struct span read_setting(const char *folder, const char *name, struct text *content)
{
    struct error ignored;
    char *path = must_format("%s/%s", folder, name);
    text_free(content);
    (void)file_read(path, KIB, content, &ignored);
    free(path);
    struct span lines = content->len > 0 ? text_span(content) : SPAN("");
    return span_cut(&lines, '\n');
}

static void check_idleness(const char *folder, struct text *content, struct tcp_warnings *warnings)
{
    /* BBR keeps its own model of the path, and ignores the setting. */
    if (span_equal(read_setting(folder, "tcp_congestion_control", content), SPAN("bbr")) ||
        !span_equal(read_setting(folder, "tcp_slow_start_after_idle", content), SPAN("1")))
        return;
    fail(&warnings->items[warnings->count++],
         "TCP windows shrink when idle, so reads after a pause take extra round trips: "
         "run `sysctl -w net.ipv4.tcp_slow_start_after_idle=0`" TO_KEEP);
}

static void check_buffer(const char *folder, const char *setting, const char *direction,
                         struct text *content, struct tcp_warnings *warnings)
{
    struct span sizes = read_setting(folder, setting, content);
    struct span least = span_cut(&sizes, '\t');
    struct span initial = span_cut(&sizes, '\t');
    uint64_t most;
    if (!span_to_number(sizes, &most) || most >= ENOUGH_BUFFER)
        return;
    fail(&warnings->items[warnings->count++],
         "TCP %s buffers are capped at %" PRIu64 " bytes, too few to fill a fast, long link: "
         "run `sysctl -w net.ipv4.%s=\"%.*s %.*s %zu\"`" TO_KEEP,
         direction, most, setting, SPAN_ARGS(least), SPAN_ARGS(initial), WANTED_BUFFER);
}

struct tcp_warnings tcp_check(const char *settings_folder, const struct address *portal)
{
    struct tcp_warnings warnings = {0};
    if (address_is_loopback(portal))
        return warnings;
    struct text content = {0};
    check_idleness(settings_folder, &content, &warnings);
    check_buffer(settings_folder, "tcp_wmem", "send", &content, &warnings);
    text_free(&content);
    return warnings;
}

struct tcp_warnings tcp_check_receiver(const char *settings_folder, const struct address *listen)
{
    struct tcp_warnings warnings = {0};
    struct text content = {0};
    if (!address_is_loopback(listen))
        check_buffer(settings_folder, "tcp_rmem", "receive", &content, &warnings);
    text_free(&content);
    return warnings;
}

struct tcp_send_limits tcp_send_limits(const char *settings_folder)
{
    struct tcp_send_limits limits;
    struct text content = {0};
    struct span sizes = read_setting(settings_folder, "tcp_wmem", &content);
    span_cut(&sizes, '\t');
    if (!span_to_number(span_cut(&sizes, '\t'), &limits.initial_buffer))
        limits.initial_buffer = 0;
    if (!span_to_number(read_setting(settings_folder, "tcp_notsent_lowat", &content),
                        &limits.unsent))
        limits.unsent = UINT64_MAX;
    text_free(&content);
    return limits;
}
