#include "cli/replay/trace.h"

#include "blockstore/index/table.h"
#include "blockstore/replacement/replacement.h"
#include "cli/common/progress.h"
#include "proxy/storage/file_type.h"

#include <stdlib.h>

#define PROGRESS_STEP 250000
#define MAX_REQUESTS INT32_MAX
#define MAX_SENT_BYTES ((uint64_t)1 << 62)

static struct item_facts describe(void *context, uint32_t object)
{
    const struct trace *trace = context;
    return *(struct item_facts *)paged_at(&trace->objects, object);
}

static uint32_t *request_at(const struct trace *trace, uint64_t index)
{
    return paged_at(&trace->requests, index);
}

static bool add_request(struct trace *trace, struct table *known, const struct log_line *line,
                        bool by_url)
{
    uint64_t id = span_hash(line->url) ^ (by_url ? 0 : id_mix(line->bytes));
    uint32_t object = table_set(known, &(struct listing){.id = id});
    if (object > trace->object_count) {
        paged_reach(&trace->objects, ++trace->object_count);
        *(struct item_facts *)paged_at(&trace->objects, object) =
            (struct item_facts){.id = id,
                                .size = line->bytes,
                                .partition = file_type_of(line->content_type, line->url)};
        trace->distinct_bytes += line->bytes;
    }
    paged_reach(&trace->requests, trace->request_count);
    *request_at(trace, trace->request_count++) = object;
    trace->sent_bytes += describe(trace, object).size;
    if (trace->request_count % PROGRESS_STEP == 0)
        progress_show("Reading", trace->request_count, "requests");
    return trace->request_count < MAX_REQUESTS && trace->sent_bytes < MAX_SENT_BYTES;
}

static void measure_demand(struct trace *trace)
{
    uint8_t *sightings = must_zalloc(trace->object_count + 1);
    for (uint64_t i = 0; i < trace->request_count; i++) {
        uint32_t object = *request_at(trace, i);
        struct item_facts facts = describe(trace, object);
        demand_add_request(&trace->demand, &facts);
        if (sightings[object] < 2 && ++sightings[object] == 2)
            demand_add_repeated(&trace->demand, &facts, 1);
    }
    free(sightings);
}

bool trace_load(struct trace *trace, const char *path, bool by_url, struct error *error)
{
    *trace = (struct trace){.objects.item_size = sizeof(struct item_facts),
                            .requests.item_size = sizeof(uint32_t)};
    struct log_reader *reader = log_reader_open(path, error);
    if (!reader)
        return false;
    struct table known;
    table_init(&known);
    bool fits = true;
    for (struct log_line line; fits && log_reader_next(reader, &line);) {
        if (line.status == 200 && span_equal(line.method, SPAN("GET")))
            fits = add_request(trace, &known, &line, by_url);
        else
            trace->ignored_lines++;
    }
    table_free(&known);
    progress_clear();
    trace->unreadable = log_reader_faults(reader);
    if (!log_reader_close(reader, error))
        return false;
    log_faults_report(&trace->unreadable, path);
    if (!fits)
        return fail(error, "%s: more requests or bytes than can be counted", path);
    measure_demand(trace);
    return trace->request_count > 0 || fail(error, "%s: there is no GET with status 200", path);
}

void trace_free(struct trace *trace)
{
    paged_free(&trace->objects);
    paged_free(&trace->requests);
}

static struct hit_ratios ratios_of(const struct trace *trace, uint64_t hits, uint64_t hit_bytes)
{
    return (struct hit_ratios){(double)hits / (double)trace->request_count,
                               (double)hit_bytes / (double)MAX(trace->sent_bytes, 1)};
}

struct hit_ratios trace_run(struct trace *trace, const struct replacement_settings *settings,
                            uint64_t capacity)
{
    struct replacement cache;
    replacement_open(&cache, settings, capacity, describe, trace);
    bool *held = must_zalloc((trace->object_count + 1) * sizeof *held);
    uint64_t hits = 0, hit_bytes = 0;
    for (uint64_t i = 0; i < trace->request_count; i++) {
        if (i % PROGRESS_STEP == 0)
            progress_show(policy_names[settings->policy], 100 * i / trace->request_count, "%");
        uint32_t object = *request_at(trace, i);
        struct item_facts facts = describe(trace, object);
        if (held[object]) {
            hits++;
            hit_bytes += facts.size;
            replacement_hit(&cache, object);
        } else if (replacement_offer(&cache, &facts)) {
            for (uint32_t victim; (victim = replacement_displace(&cache, &facts));)
                held[victim] = false;
            replacement_insert(&cache, object, 0);
            held[object] = true;
        }
    }
    progress_clear();
    free(held);
    replacement_close(&cache);
    return ratios_of(trace, hits, hit_bytes);
}

struct hit_ratios trace_ceiling(const struct trace *trace)
{
    return ratios_of(trace, trace->request_count - trace->object_count,
                     trace->sent_bytes - trace->distinct_bytes);
}
