#include "proxy/fetch/early_slices.h"

#include "proxy/fetch/state.h"
#include "proxy/http/fields.h"

#include <stdlib.h>

struct early_slices {
    struct version version;
    size_t count;
    struct slice_load *loads[MAX_SLICES_AHEAD];
};

static bool find_layout(struct source *source, uint64_t head_id, struct layout *layout)
{
    struct text note = {0};
    bool found = source->get_layout && source->get_layout(source, head_id, &note);
    struct span value = text_span(&note);
    found = found && layout_decode(&value, layout);
    text_free(&note);
    return found;
}

/* A condition is most often answered with 304. */
static bool wants_body(const struct fetch *fetch)
{
    const struct http_head *head = fetch->ask.head;
    return fetch->terms.purpose == FETCH_OBJECT && head->method == METHOD_GET &&
           !(head->present & FIELDS_OF_VALIDATION);
}

static size_t wanted_parts(const struct fetch *fetch, uint64_t length,
                           struct extent parts[HTTP_MAX_RANGES])
{
    struct range_spec specs[HTTP_MAX_RANGES];
    size_t count = http_parse_ranges(fetch->ask.head, specs);
    parts[0] = (struct extent){0, length};
    return count ? http_resolve_ranges(specs, count, length, parts) : 1;
}

struct early_slices *early_slices_start(const struct fetch *fetch, struct source *source,
                                        uint64_t head_id)
{
    struct layout layout;
    if (!wants_body(fetch) || !find_layout(source, head_id, &layout) ||
        account_is_crowded(fetch->fill->account, RESOURCE_BYTES))
        return NULL;
    struct early_slices *early = must_alloc(sizeof *early);
    *early = (struct early_slices){.version = layout.version};
    struct extent parts[HTTP_MAX_RANGES];
    size_t part_count = wanted_parts(fetch, layout.length, parts);
    struct slice_order order = {.cache = fetch->cache,
                                .loop = fetch->worker->loop,
                                .index = UINT64_MAX,
                                .farthest = source->tier,
                                .account = fetch->fill->account,
                                .is_prefetch = ask_is_prefetch(&fetch->ask)};
    uint64_t distance = 0;
    for (size_t i = 0; i < part_count; i++) {
        for (uint64_t at = parts[i].start; at < parts[i].end; at += SLICE_SIZE - at % SLICE_SIZE) {
            if (order.index == at / SLICE_SIZE)
                continue;
            if (!slice_is_within_reach(fetch->cache, source, distance++))
                return early;
            order.index = at / SLICE_SIZE;
            order.wanted = parts[i].end - parts[i].start;
            struct slice_load *load = slice_load_early(&order, &layout.version, source);
            if (load)
                early->loads[early->count++] = load;
        }
    }
    return early;
}

void early_slices_end(struct early_slices *early, struct object *object)
{
    if (!early)
        return;
    bool belong = object && object_is_sliced(object) &&
                  version_equal(&object->parts.version, &early->version);
    for (size_t i = 0; i < early->count; i++)
        slice_load_settle(early->loads[i], belong ? object : NULL);
    free(early);
}

void early_slices_report_head(struct source *source, uint64_t head_id, const struct object *object)
{
    struct layout listed;
    struct layout actual = layout_of(object);
    if (!source->report_layout || !object_is_sliced(object) ||
        (find_layout(source, head_id, &listed) && layout_equal(&listed, &actual)))
        return;
    struct text note = {0};
    layout_encode(&actual, &note);
    source->report_layout(source, head_id, text_span(&note));
    text_free(&note);
}
