/* What in /status needs an administrator's attention, as sentences. */
#include "proxy/status/overview.h"

#include "proxy/status/wording.h"

#include <inttypes.h>
#include <string.h>

#define ADD(trouble, ...) json_array_append_new(trouble, say(__VA_ARGS__))

static void check_store(json_t *trouble, const json_t *store)
{
    if (*text_at(store, "failure"))
        ADD(trouble, "The store %s has failed: %s", text_at(store, "path"),
            text_at(store, "failure"));
}

static void check_parent(json_t *trouble, const json_t *parent)
{
    const char *host = text_at(parent, "host");
    const json_t *replica = json_object_get(parent, "replica");
    const char *http_failure = text_at(parent, "http_failure");
    const char *control_failure = text_at(parent, "control_failure");
    int64_t missing = number_at(parent, "sessions") - number_at(parent, "sessions_up");
    if (!flag_at(parent, "http_alive"))
        ADD(trouble, "The parent %s does not answer over HTTP%s%s.", host,
            *http_failure ? ": " : "", http_failure);
    if (missing > 0)
        ADD(trouble, "iSCSI sessions to the parent %s are down: %" PRId64 " of %" PRId64 ".", host,
            missing, number_at(parent, "sessions"));
    if (json_is_object(replica) && !flag_at(parent, "control"))
        ADD(trouble, "The control channel to the parent %s is closed%s%s.", host,
            *control_failure ? ": " : "", control_failure);
    if (*text_at(replica, "failure"))
        ADD(trouble, "The directory of the parent %s cannot be read: %s", host,
            text_at(replica, "failure"));
}

static void check_sibling(json_t *trouble, const json_t *sibling)
{
    if (strcmp(text_at(sibling, "state"), "up") != 0)
        ADD(trouble, "The sibling %s is %s.", text_at(sibling, "host"), text_at(sibling, "state"));
}

static void check_tgtd(json_t *trouble, const json_t *tgtd)
{
    const char *failure = text_at(tgtd, "failure");
    if (!flag_at(tgtd, "exported"))
        ADD(trouble, "tgtd is not exporting the store, so children cannot read it%s%s.",
            *failure ? ": " : "", failure);
    if (*text_at(tgtd, "warning"))
        ADD(trouble, "%s", text_at(tgtd, "warning"));
}

static void check_tcp_warning(json_t *trouble, const json_t *warning)
{
    if (json_is_string(warning))
        ADD(trouble, "%s", json_string_value(warning));
}

static void check_waiting_option(json_t *trouble, const json_t *key)
{
    if (json_is_string(key))
        ADD(trouble, "The change to %s takes effect only at a restart.", json_string_value(key));
}

static void check_each(json_t *trouble, const json_t *object, const char *key,
                       void (*check)(json_t *trouble, const json_t *item))
{
    size_t i;
    json_t *item;
    json_array_foreach (json_object_get(object, key), i, item)
        check(trouble, item);
}

json_t *overview_trouble(const json_t *status)
{
    json_t *trouble = json_array();
    const json_t *reload = json_object_get(status, "reload");
    if (flag_at(status, "draining"))
        ADD(trouble, "The daemon is stopping, and finishes the requests under way.");
    if (*text_at(reload, "error"))
        ADD(trouble, "The last reload failed, so the old settings stay in force: %s",
            text_at(reload, "error"));
    check_each(trouble, reload, "needs_restart", check_waiting_option);
    if (is_parent(status))
        check_tgtd(trouble, json_object_get(status, "tgtd"));
    check_each(trouble, status, "stores", check_store);
    check_each(trouble, status, "parents", check_parent);
    check_each(trouble, status, "siblings", check_sibling);
    check_each(trouble, status, "tcp_warnings", check_tcp_warning);
    int64_t lost_lines = counter_at(status, "access_log_dropped_lines_total");
    if (lost_lines)
        ADD(trouble, "Lines lost from the access log: %s.", say_count(lost_lines).text);
    return trouble;
}
