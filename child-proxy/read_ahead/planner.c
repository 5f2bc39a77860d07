#include "child-proxy/read_ahead/planner.h"

#include "blockstore/index/table.h"
#include "child-proxy/read_ahead/buffer.h"
#include "proxy/control/companion_note.h"

#include <stdlib.h>

#define KEEP_MS (12 * 3600 * 1000L)
/* Until then a record may be on its way, or about to be asked for, and makes room for no other. */
#define PROTECTED_MS 2000

/* Reading ahead spends credit, in bytes. A record that is used pays back more than it cost, and
 * every parent hit adds a little, which is all there is to probe with while nothing is used. */
#define PAYBACK_PERCENT 400
/* A use that comes many hits later may be luck, which must not feed more reading. */
#define PROMPT_HITS 64
#define LATE_PAYBACK_PERCENT 150
#define PROBE_PER_MILLE 5
#define MAX_CREDIT ((int64_t)(2 * MIB))
#define MAX_DEBT ((int64_t)(256 * KIB))

/* A run is a series of hits of which each was among the first companions of one before. Seeing one
 * costs no bytes, and chance rarely makes one, so a run may read on without credit. */
#define EXPECTED_PER_HIT 2
#define EXPECTATIONS 16
#define PROVEN_RUN 3
#define LONGEST_RUN 6 /* the window is 2 to the power of the run */
#define RUN_MIN_PERCENT 30

/* The companions of a hit's first few companions are candidates too, at the product of the chances.
 */
#define SECOND_HAND_LISTS 8
#define SECOND_HAND_MIN_PERCENT 5

/* A record that was just asked for may be on its way, and so not yet held. */
#define RECENT_SLOTS 512
#define RECENT_MS 1000

struct planner {
    const struct planner_ops *ops;
    void *context;
    uint64_t capacity;
    uint64_t hits;
    struct buffer buffer;
    int64_t credit[2]; /* by whether the companion is referred */
    struct expectation {
        uint64_t id;
        unsigned run;
    } expectations[EXPECTATIONS];
    size_t next_expectation;
    struct recent {
        uint64_t id;
        int64_t until_ms;
    } recent[RECENT_SLOTS];
    struct text note;
};

struct planner *planner_new(const struct planner_ops *ops, void *context, uint64_t capacity)
{
    struct planner *planner = must_zalloc(sizeof *planner);
    planner->ops = ops;
    planner->context = context;
    planner->capacity = capacity;
    buffer_init(&planner->buffer);
    /* A referrer is no accident, so it is trusted from the start. */
    planner->credit[true] = MAX_CREDIT;
    return planner;
}

static bool discard_oldest(struct planner *planner, int64_t read_by_ms)
{
    struct buffered *oldest = TAILQ_FIRST(&planner->buffer.by_age);
    if (!oldest || oldest->read_ms > read_by_ms)
        return false;
    planner->ops->discard(planner->context, buffer_remove(&planner->buffer, oldest));
    return true;
}

void planner_expire(struct planner *planner, int64_t now_ms)
{
    while (discard_oldest(planner, now_ms - KEEP_MS))
        continue;
}

void planner_free(struct planner *planner)
{
    planner_expire(planner, INT64_MAX);
    text_free(&planner->note);
    free(planner);
}

static void add_credit(struct planner *planner, bool referred, int64_t bytes)
{
    planner->credit[referred] = MAX(MIN(planner->credit[referred] + bytes, MAX_CREDIT), -MAX_DEBT);
}

void *planner_take(struct planner *planner, uint64_t id, const struct record_facts *facts)
{
    int64_t size = facts->size;
    planner->hits++;
    add_credit(planner, false, size * PROBE_PER_MILLE / 1000);
    add_credit(planner, true, size * PROBE_PER_MILLE / 1000);
    struct buffered *item = buffer_find(&planner->buffer, id);
    if (!item)
        return NULL;
    if (item->stamp != facts->stamp) {
        planner->ops->discard(planner->context, buffer_remove(&planner->buffer, item));
        return NULL;
    }
    bool prompt = planner->hits - item->read_at_hit <= PROMPT_HITS;
    add_credit(planner, item->referred,
               size * (prompt ? PAYBACK_PERCENT : LATE_PAYBACK_PERCENT) / 100);
    return buffer_remove(&planner->buffer, item);
}

static struct recent *recent_slot(struct planner *planner, uint64_t id)
{
    return &planner->recent[id_mix(id) % RECENT_SLOTS];
}

static bool is_missing(struct planner *planner, uint64_t id, int64_t now_ms,
                       struct record_facts *facts)
{
    const struct recent *recent = recent_slot(planner, id);
    return !(recent->id == id && now_ms < recent->until_ms) && !buffer_find(&planner->buffer, id) &&
           planner->ops->is_wanted(planner->context, id, facts);
}

static bool make_room(struct planner *planner, uint64_t size, int64_t now_ms)
{
    while (planner->buffer.bytes + size > planner->capacity)
        if (size > planner->capacity || !discard_oldest(planner, now_ms - PROTECTED_MS))
            return false;
    return true;
}

static void start_reading(struct planner *planner, uint64_t id, const struct record_facts *facts,
                          bool referred, int64_t now_ms)
{
    void *content = planner->ops->start(planner->context, id, facts);
    if (!content)
        return;
    add_credit(planner, referred, -(int64_t)facts->size);
    buffer_add(&planner->buffer, &(struct buffered){.id = id,
                                                    .stamp = facts->stamp,
                                                    .size = facts->size,
                                                    .referred = referred,
                                                    .read_ms = now_ms,
                                                    .read_at_hit = planner->hits,
                                                    .content = content});
}

/* A large object's head alone saves no wait, so it is weighed and read with its first slices. */
static void consider(struct planner *planner, const struct companion *companion, bool in_run,
                     int64_t now_ms)
{
    int64_t credit = planner->credit[companion->referred];
    uint64_t ids[1 + PLANNER_MAX_SLICES] = {companion->id};
    struct record_facts facts[COUNT_OF(ids)];
    if ((!in_run && credit <= 0) || !is_missing(planner, companion->id, now_ms, facts))
        return;
    size_t listed = 1 + planner->ops->list_slices(planner->context, companion->id, ids + 1);
    size_t count = 1;
    uint32_t size = facts->size;
    for (size_t i = 1; i < listed; i++) {
        if (is_missing(planner, ids[i], now_ms, &facts[count])) {
            size += facts[count].size;
            ids[count++] = ids[i];
        }
    }
    bool justified = in_run || (size <= credit && companion_is_worth(companion, size));
    if (!justified || !make_room(planner, size, now_ms))
        return;
    for (size_t i = 0; i < count; i++)
        start_reading(planner, ids[i], &facts[i], companion->referred, now_ms);
}

static size_t companions_of(struct planner *planner, uint64_t id,
                            struct companion companions[MAX_COMPANIONS])
{
    planner->note.len = 0;
    if (!planner->ops->get_note(planner->context, id, &planner->note))
        return 0;
    return companions_decode(text_span(&planner->note), companions);
}

static void consider_second_hand(struct planner *planner, const struct companion *first,
                                 int64_t now_ms)
{
    struct companion companions[MAX_COMPANIONS];
    size_t found = planner->credit[false] > 0 ? companions_of(planner, first->id, companions) : 0;
    for (size_t i = 0; i < found; i++) {
        struct companion second = {.id = companions[i].id,
                                   .percent =
                                       (uint8_t)(companions[i].percent * first->percent / 100)};
        if (second.percent >= SECOND_HAND_MIN_PERCENT)
            consider(planner, &second, false, now_ms);
    }
}

/* Goes from each list's last likely member to that one's list, for `window` records. It stops at
 * half of the buffer, or on a slow link later records would push out those that are due first. */
static void read_along_run(struct planner *planner, uint64_t id, size_t window, int64_t now_ms)
{
    uint64_t slices[PLANNER_MAX_SLICES];
    int64_t room = (int64_t)planner->capacity / 2;
    for (bool advanced = true; advanced && window > 0;) {
        struct companion companions[MAX_COMPANIONS];
        size_t found = companions_of(planner, id, companions);
        advanced = false;
        for (size_t i = 0; i < found && window > 0 && room > 0; i++) {
            if (companions[i].percent < RUN_MIN_PERCENT)
                continue;
            consider(planner, &companions[i], true, now_ms);
            id = companions[i].id;
            const struct buffered *item = buffer_find(&planner->buffer, id);
            if (item)
                room -= item->size + (int64_t)(RECORD_MAX_BODY * planner->ops->list_slices(
                                                                     planner->context, id, slices));
            advanced = true;
            window--;
        }
    }
}

static unsigned run_ending_in(struct planner *planner, uint64_t id)
{
    unsigned run = 0;
    for (size_t i = 0; i < EXPECTATIONS; i++) {
        if (planner->expectations[i].id == id) {
            run = MAX(run, planner->expectations[i].run);
            planner->expectations[i].run = 0;
        }
    }
    return run;
}

void planner_follow(struct planner *planner, uint64_t id, int64_t now_ms)
{
    *recent_slot(planner, id) = (struct recent){id, now_ms + RECENT_MS};
    unsigned run = run_ending_in(planner, id);
    struct companion companions[MAX_COMPANIONS];
    size_t found = companions_of(planner, id, companions);
    for (size_t i = 0; i < MIN(found, EXPECTED_PER_HIT); i++)
        planner->expectations[planner->next_expectation++ % EXPECTATIONS] =
            (struct expectation){companions[i].id, MIN(run + 1, LONGEST_RUN)};
    for (size_t i = 0; i < found; i++)
        consider(planner, &companions[i], false, now_ms);
    if (run >= PROVEN_RUN)
        read_along_run(planner, id, (size_t)1 << run, now_ms);
    else
        for (size_t i = 0; i < MIN(found, SECOND_HAND_LISTS); i++)
            consider_second_hand(planner, &companions[i], now_ms);
}
