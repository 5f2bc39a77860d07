#include "proxy/status/overview.h"

#include "proxy/status/wording.h"

static json_t *figure(const char *label, struct phrase value, json_t *note)
{
    return json_pack("{ss ss so}", "label", label, "value", value.text, "note", note);
}

static json_t *hits(const json_t *status)
{
    int64_t all = counter_sum(status, "responses_total");
    int64_t misses = counter_at(status, "responses_total{tier=\"parent\"}") +
                     counter_at(status, "responses_total{tier=\"origin\"}");
    return figure(is_parent(status) ? "HTTP hit ratio" : "Hit ratio",
                  say_percent(all - misses, all), say("of %s responses", say_count(all).text));
}

static json_t *block_hits(const json_t *status)
{
    return figure("Block hits", say_count(counter_at(status, "child_hits_total")),
                  say("records that children read"));
}

static json_t *bytes_saved(const json_t *status)
{
    int64_t saved = counter_sum(status, "saved_bytes_total");
    int64_t by_site = counter_at(status, "saved_bytes_total{by=\"site\"}");
    int64_t sent = counter_sum(status, "response_bytes_total");
    return figure("Bytes saved", say_size(saved),
                  is_parent(status) ? say("of %s sent over HTTP", say_size(sent).text)
                                    : say("%s without leaving the site", say_size(by_site).text));
}

static json_t *round_trips_saved(const json_t *status)
{
    struct phrase early = say_count(counter_at(status, "read_ahead_used_records_total"));
    return figure("Round trips saved", say_count(counter_at(status, "saved_round_trips_total")),
                  is_parent(status) ? say("to origins, at least")
                                    : say("and %s records read ahead in time", early.text));
}

static json_t *load(const json_t *status)
{
    return figure("Connections", say_count(counter_at(status, "connections")),
                  say("active fetches: %s", say_count(counter_at(status, "fetches")).text));
}

static json_t *wan_cap(const json_t *status)
{
    struct phrase counted = say_size(counter_at(status, "wan_capped_bytes_total"));
    return figure("WAN cap", say_rate(number_at(status, "wan_rate")),
                  say("%s counted against it", counted.text));
}

static json_t *figures(const json_t *status)
{
    json_t *list = json_pack("[oooo]", hits(status), bytes_saved(status), round_trips_saved(status),
                             load(status));
    if (is_parent(status))
        json_array_insert_new(list, 0, block_hits(status));
    if (number_at(status, "wan_rate"))
        json_array_append_new(list, wan_cap(status));
    return list;
}

json_t *overview_of(const json_t *status)
{
    json_t *summary =
        say("%s, Spirula %s, up %s", text_at(status, "role"), text_at(status, "version"),
            say_duration(number_at(status, "uptime_s")).text);
    return json_pack("{so so sb so so so}", "name", say("%s", text_at(status, "name")), "summary",
                     summary, "ready", flag_at(status, "ready"), "trouble",
                     overview_trouble(status), "figures", figures(status), "tables",
                     overview_tables(status));
}
