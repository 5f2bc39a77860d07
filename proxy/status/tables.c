/* The overview's tables. */
#include "proxy/status/overview.h"

#include "base/span.h"
#include "proxy/status/wording.h"

#include <inttypes.h>

#define ROWS_SHOWN 10 /* of a ranking */

/* Returns its rows. Headings are separated by |, and one that starts with > is over numbers. */
static json_t *add_table(json_t *tables, const char *title, const char *headings, const char *empty)
{
    json_t *columns = json_array();
    for (struct span rest = span_of(headings); rest.len;) {
        struct span heading = span_cut(&rest, '|');
        bool numeric = span_starts_with(heading, SPAN(">"));
        heading = span_skip(heading, numeric);
        json_array_append_new(
            columns, json_pack("{ss% sb}", "text", heading.at, heading.len, "numeric", numeric));
    }
    json_t *rows = json_array();
    json_array_append_new(tables, json_pack("{ss so so ss}", "title", title, "columns", columns,
                                            "rows", rows, "empty", empty));
    return rows;
}

static void add_cells(json_t *rows, json_t *const *cells)
{
    json_t *row = json_array();
    while (*cells)
        json_array_append_new(row, *cells++);
    json_array_append_new(rows, row);
}

#define ADD_ROW(rows, ...) add_cells(rows, (json_t *[]){__VA_ARGS__, NULL})

static json_t *cell(json_t *text)
{
    return json_pack("{so}", "text", text);
}

static json_t *words(const char *text)
{
    return cell(say("%s", text));
}

static json_t *amount(int64_t count)
{
    return words(say_count(count).text);
}

static json_t *size(int64_t bytes)
{
    return words(say_size(bytes).text);
}

static json_t *state(json_t *text, bool good)
{
    return json_pack("{so sb}", "text", text, "good", good);
}

static json_t *either(bool good, const char *if_good, const char *if_bad)
{
    return state(say("%s", good ? if_good : if_bad), good);
}

static json_t *bar(struct phrase text, int64_t part, int64_t whole)
{
    double share = whole ? MIN((double)part / (double)whole, 1) : 0;
    return json_pack("{ss sf}", "text", text.text, "share", share);
}

static json_t *proxy_address(const json_t *peer)
{
    const char *host = text_at(peer, "host");
    return cell(say(strchr(host, ':') ? "[%s]:%" PRId64 : "%s:%" PRId64, host,
                    number_at(peer, "http_port")));
}

static int64_t of_tier(const json_t *status, const char *name, const char *tier)
{
    char series[64];
    (void)snprintf(series, sizeof series, "%s{tier=\"%s\"}", name, tier);
    return counter_at(status, series);
}

static void add_tiers(json_t *tables, const json_t *status)
{
    static const struct {
        const char *name;
        bool at_parent;
    } tiers[] = {{"memory", true}, {"disk", true},    {"sibling", false},
                 {"iscsi", false}, {"parent", false}, {"origin", true}};
    json_t *rows =
        add_table(tables, is_parent(status) ? "HTTP responses by tier" : "Responses by tier",
                  "Tier|>Responses|>Share|>Bytes", "");
    int64_t all = counter_sum(status, "responses_total");
    for (size_t i = 0; i < COUNT_OF(tiers); i++) {
        int64_t count = of_tier(status, "responses_total", tiers[i].name);
        if (tiers[i].at_parent || !is_parent(status))
            ADD_ROW(rows, words(tiers[i].name), amount(count),
                    bar(say_percent(count, all), count, all),
                    size(of_tier(status, "response_bytes_total", tiers[i].name)));
    }
}

static void add_sites(json_t *tables, const json_t *status)
{
    json_t *rows = add_table(tables, "Top sites by bytes saved", "Site|>Saved|>Responses",
                             "Nothing has been saved yet.");
    const json_t *sites = json_object_get(status, "top_sites");
    int64_t most = number_at(json_array_get(sites, 0), "saved_bytes");
    for (size_t i = 0; i < MIN(json_array_size(sites), ROWS_SHOWN); i++) {
        const json_t *site = json_array_get(sites, i);
        int64_t saved = number_at(site, "saved_bytes");
        ADD_ROW(rows, words(text_at(site, "site")), bar(say_size(saved), saved, most),
                amount(number_at(site, "responses")));
    }
}

static void add_parents(json_t *tables, const json_t *status)
{
    json_t *rows = add_table(tables, "Parents", "Parent|HTTP|Sessions|Control|>Records",
                             "None: misses go to the origin.");
    size_t i;
    json_t *parent;
    json_array_foreach (json_object_get(status, "parents"), i, parent) {
        const json_t *replica = json_object_get(parent, "replica");
        json_t *http = either(flag_at(parent, "http_alive"), "up", "down");
        int64_t up = number_at(parent, "sessions_up");
        int64_t wanted = number_at(parent, "sessions");
        if (!json_is_object(replica))
            ADD_ROW(rows, proxy_address(parent), http, words("-"), words("-"), words("-"));
        else
            ADD_ROW(rows, proxy_address(parent), http,
                    state(say("%" PRId64 " of %" PRId64, up, wanted), up == wanted),
                    either(flag_at(parent, "control"), "open", "closed"),
                    flag_at(replica, "loaded") ? amount(number_at(replica, "records"))
                                               : words("not loaded"));
    }
}

static void add_siblings(json_t *tables, const json_t *status)
{
    json_t *rows = add_table(tables, "Siblings", "Sibling|State|>ICP port", "None.");
    size_t i;
    json_t *sibling;
    json_array_foreach (json_object_get(status, "siblings"), i, sibling) {
        const char *health = text_at(sibling, "state");
        ADD_ROW(rows, proxy_address(sibling), either(strcmp(health, "up") == 0, health, health),
                cell(say("%" PRId64, number_at(sibling, "icp_port"))));
    }
}

static void add_children(json_t *tables, const json_t *status)
{
    json_t *rows = add_table(tables, "Children", "Child|Address|>Block hits", "None is connected.");
    size_t i;
    json_t *child;
    json_array_foreach (json_object_get(status, "children"), i, child)
        ADD_ROW(rows, words(text_at(child, "name")), words(text_at(child, "address")),
                amount(number_at(child, "hits")));
}

static void add_stores(json_t *tables, const json_t *status)
{
    json_t *rows = add_table(tables, "Stores", "Store|State|>Records|>Used|>Capacity", "");
    int64_t in_memory = counter_at(status, "memory_bytes");
    int64_t memory_size = number_at(status, "memory_size");
    ADD_ROW(rows, words("memory"), words("-"), amount(counter_at(status, "memory_entries")),
            bar(say_size(in_memory), in_memory, memory_size), size(memory_size));
    size_t i;
    json_t *store;
    json_array_foreach (json_object_get(status, "stores"), i, store) {
        int64_t used = number_at(store, "live_bytes");
        int64_t capacity = number_at(store, "capacity_bytes");
        ADD_ROW(rows, words(text_at(store, "path")),
                either(!*text_at(store, "failure"), flag_at(store, "sealed") ? "sealed" : "working",
                       "failed"),
                amount(number_at(store, "records")), bar(say_size(used), used, capacity),
                size(capacity));
    }
}

static void add_partitions_of(json_t *rows, const json_t *store, size_t number)
{
    const char *name;
    json_t *partition;
    json_object_foreach (json_object_get(store, "partitions"), name, partition) {
        double share = MIN(MAX(json_number_value(json_object_get(partition, "share")), 0), 1);
        int64_t room = (int64_t)(share * (double)number_at(store, "capacity_bytes"));
        int64_t used = number_at(partition, "live_bytes");
        ADD_ROW(rows, number ? cell(say("%s (store %zu)", name, number)) : words(name),
                words(text_at(partition, "policy")), amount(number_at(partition, "records")),
                bar(say_size(used), used, room), size(room));
    }
}

static void add_partitions(json_t *tables, const json_t *status)
{
    json_t *rows = add_table(tables, "Partitions", "Partition|Policy|>Records|>Used|>Allotted",
                             "This node has no store.");
    const json_t *stores = json_object_get(status, "stores");
    size_t count = json_array_size(stores);
    for (size_t i = 0; i < count; i++)
        add_partitions_of(rows, json_array_get(stores, i), count > 1 ? i + 1 : 0);
}

static void add_counter(json_t *rows, const json_t *status, const char *label, const char *series)
{
    ADD_ROW(rows, words(label), amount(counter_at(status, series)));
}

static void add_queues(json_t *tables, const json_t *status)
{
    const json_t *delayed = json_object_get(status, "delayed");
    json_t *rows = add_table(tables, "Queues", "Waiting|>Depth", "");
    add_counter(rows, status, "Block operations", "block_operations_queued");
    ADD_ROW(rows, words("Writes to disk"), amount(number_at(delayed, "writes_waiting")));
    ADD_ROW(rows, words("Delayed objects"), amount(number_at(delayed, "waiting")));

    rows = add_table(tables, "Delayed objects", "URL|>Requests", "None: the disks keep up.");
    const json_t *top = json_object_get(delayed, "top");
    for (size_t i = 0; i < MIN(json_array_size(top), ROWS_SHOWN); i++) {
        const json_t *wanted = json_array_get(top, i);
        ADD_ROW(rows, words(text_at(wanted, "url")), amount(number_at(wanted, "wants")));
    }
}

static void add_leases(json_t *tables, const json_t *status)
{
    json_t *rows = add_table(tables, "Leases and purges", "Item|>Value", "");
    if (is_parent(status)) {
        add_counter(rows, status, "Objects under lease", "leased_objects");
        add_counter(rows, status, "Leases granted", "leases_granted_total");
        add_counter(rows, status, "Polls of origins", "lease_polls_total");
        add_counter(rows, status, "Volume leases waited out", "volume_leases_lapsed_total");
    }
    size_t i;
    json_t *parent;
    json_array_foreach (json_object_get(status, "parents"), i, parent) {
        int64_t left_ms = number_at(parent, "volume_lease_ms");
        if (json_object_get(parent, "volume_lease_ms"))
            ADD_ROW(rows, cell(say("Volume lease from %s", text_at(parent, "host"))),
                    state(left_ms ? say("%s left", say_duration(left_ms / 1000).text) : say("none"),
                          left_ms > 0));
    }
    add_counter(rows, status, "Purges applied", "purges_total");
}

json_t *overview_tables(const json_t *status)
{
    json_t *tables = json_array();
    add_tiers(tables, status);
    add_sites(tables, status);
    if (is_parent(status)) {
        add_children(tables, status);
    } else {
        add_parents(tables, status);
        add_siblings(tables, status);
    }
    add_stores(tables, status);
    add_partitions(tables, status);
    add_leases(tables, status);
    add_queues(tables, status);
    return tables;
}
