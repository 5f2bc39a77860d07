#include "proxy/status/history.h"

#include "base/metrics/counters.h"

/* Ten minutes, two hours and a day. */
static const int64_t step_ms[HISTORY_RINGS] = {5000, 60000, 720000};

struct traffic traffic_so_far(void)
{
    struct traffic totals;
    for (int tier = 0; tier < TIER_COUNT; tier++) {
        totals.responses[tier] = counter_value(COUNTER_FROM_MEMORY + tier);
        totals.bytes[tier] = counter_value(COUNTER_BYTES_FROM_MEMORY + tier);
    }
    /* A parent's hits are mostly block reads, which it hears of without their sizes. */
    totals.responses[TIER_ISCSI] += counter_value(COUNTER_CHILD_HITS);
    return totals;
}

void history_init(struct history *history, int64_t now_ms)
{
    *history = (struct history){.started_ms = now_ms, .recorded_ms = now_ms};
}

static int64_t oldest_kept(int64_t newest, int64_t earliest)
{
    return MAX(newest - HISTORY_STEPS + 1, earliest);
}

void history_record(struct history *history, int64_t now_ms, const struct traffic *totals)
{
    for (size_t i = 0; i < HISTORY_RINGS; i++) {
        struct traffic *ring = history->rings[i];
        int64_t newest = now_ms / step_ms[i];
        int64_t first_new = history->recorded_ms / step_ms[i] + 1;
        for (int64_t step = oldest_kept(newest, first_new); step <= newest; step++)
            ring[step % HISTORY_STEPS] = (struct traffic){0};
        struct traffic *current = &ring[newest % HISTORY_STEPS];
        for (int tier = 0; tier < TIER_COUNT; tier++) {
            current->responses[tier] += totals->responses[tier] - history->totals.responses[tier];
            current->bytes[tier] += totals->bytes[tier] - history->totals.bytes[tier];
        }
    }
    history->recorded_ms = now_ms;
    history->totals = *totals;
}

static json_t *tiers_json(const int64_t values[TIER_COUNT])
{
    json_t *list = json_array();
    for (int tier = 0; tier < TIER_COUNT; tier++)
        json_array_append_new(list, json_integer(values[tier]));
    return list;
}

static json_t *ring_json(const struct history *history, size_t i)
{
    json_t *responses = json_array();
    json_t *bytes = json_array();
    int64_t newest = history->recorded_ms / step_ms[i];
    int64_t oldest = oldest_kept(newest, history->started_ms / step_ms[i]);
    for (int64_t step = oldest; step <= newest; step++) {
        const struct traffic *traffic = &history->rings[i][step % HISTORY_STEPS];
        json_array_append_new(responses, tiers_json(traffic->responses));
        json_array_append_new(bytes, tiers_json(traffic->bytes));
    }
    return json_pack("{sI si sI so so}", "step_ms", (json_int_t)step_ms[i], "steps", HISTORY_STEPS,
                     "start_ms", (json_int_t)oldest * step_ms[i], "responses", responses, "bytes",
                     bytes);
}

json_t *history_json(const struct history *history)
{
    json_t *rings = json_array();
    for (size_t i = 0; i < HISTORY_RINGS; i++)
        json_array_append_new(rings, ring_json(history, i));
    return rings;
}
