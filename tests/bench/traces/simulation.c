#include "simulation.h"

#include "blockstore/index/table.h"
#include "blockstore/replacement/policy.h"
#include "child-proxy/read_ahead/planner.h"
#include "parent-target/companions/learner.h"
#include "parent-target/companions/model.h"
#include "proxy/control/uses.h"
#include "referrers.h"

#include <stdlib.h>

#define CHILDREN 3
#define CACHE_PERCENT 5
#define BUFFER_BYTES (16 * MIB) /* the default of read_ahead_size */
#define HEAD_BYTES 400          /* a record's key, response head and frame */
#define LEARNING_DELAY_MS 1000

/* A URL with one size. Its item number is its slot in the table. */
struct object {
    uint64_t id;
    uint64_t size;
    bool at_parent;
    bool at_child[CHILDREN];
    struct text note;
};

struct child {
    struct simulation *all;
    size_t number;
    struct policy_items items;
    struct policy *cache;
    struct planner *planner;
    uint64_t buffer_bytes;
};

struct simulation {
    struct table slots;
    struct paged objects;
    uint64_t distinct_bytes;
    struct child children[CHILDREN];
    struct model *model;
    struct referrers *referrers;
    struct text reports; /* of the uses not yet learned, with times as ages at `now_ms` */
    int64_t now_ms;
    struct totals totals;
};

static uint64_t id_of(const struct log_line *line)
{
    return id_mix(span_hash(line->url) + line->bytes);
}

static struct object *find(struct simulation *all, uint64_t id)
{
    return paged_at(&all->objects, table_find(&all->slots, id));
}

static uint64_t wire_size(const struct object *object)
{
    return roundup(object->size + HEAD_BYTES, SECTOR_SIZE);
}

static struct record_facts facts_of(const struct object *object)
{
    return (struct record_facts){.size = (uint32_t)MIN(wire_size(object), UINT32_MAX)};
}

static struct item_facts describe(void *context, uint32_t item)
{
    const struct object *object = paged_at(context, item);
    return (struct item_facts){.id = object->id, .size = object->size};
}

static bool get_note(void *context, uint64_t id, struct text *note)
{
    struct child *child = context;
    text_add(note, text_span(&find(child->all, id)->note));
    return note->len > 0;
}

/* A large object's slices are never read ahead, so it is always a wait. */
static bool is_wanted(void *context, uint64_t id, struct record_facts *facts)
{
    struct child *child = context;
    const struct object *object = find(child->all, id);
    *facts = facts_of(object);
    return object->at_parent && !object->at_child[child->number] && object->size <= RECORD_MAX_BODY;
}

static void *start(void *context, uint64_t id, const struct record_facts *facts)
{
    struct child *child = context;
    struct totals *totals = &child->all->totals;
    child->buffer_bytes += facts->size;
    totals->ahead_bytes += facts->size;
    totals->peak_buffer_bytes = MAX(totals->peak_buffer_bytes, child->buffer_bytes);
    return find(child->all, id);
}

/* A log's objects count as one record each. */
static size_t list_slices(UNUSED void *context, UNUSED uint64_t id,
                          UNUSED uint64_t slices[PLANNER_MAX_SLICES])
{
    return 0;
}

static void discard(void *context, void *content)
{
    struct child *child = context;
    child->buffer_bytes -= wire_size(content);
}

static bool publish(void *context, uint64_t id, struct span note)
{
    struct simulation *all = context;
    struct object *object = find(all, id);
    object->note.len = 0;
    text_add(&object->note, note);
    all->totals.talk_bytes += CHILDREN * (NOTE_ENTRY_OVERHEAD + note.len);
    return true;
}

struct simulation *simulation_new(void)
{
    static const struct planner_ops ops = {get_note, is_wanted, start, discard, list_slices};
    struct simulation *all = must_zalloc(sizeof *all);
    table_init(&all->slots);
    all->objects.item_size = sizeof(struct object);
    all->model = model_new();
    all->referrers = referrers_new();
    for (size_t i = 0; i < CHILDREN; i++) {
        struct child *child = &all->children[i];
        *child = (struct child){
            .all = all,
            .number = i,
            .items = {{.item_size = sizeof(struct policy_node)}, describe, &all->objects},
            .planner = planner_new(&ops, child, BUFFER_BYTES),
        };
    }
    return all;
}

void simulation_survey(struct simulation *all, const struct log_line *line)
{
    referrers_survey(all->referrers, line);
    uint64_t id = id_of(line);
    if (table_find(&all->slots, id))
        return;
    uint32_t slot = table_set(&all->slots, &(struct listing){.id = id, .extent.size = SECTOR_SIZE});
    paged_reach(&all->objects, slot);
    for (size_t i = 0; i < CHILDREN; i++)
        paged_reach(&all->children[i].items.nodes, slot);
    *find(all, id) = (struct object){.id = id, .size = line->bytes};
    all->distinct_bytes += line->bytes;
}

/* The clock moves in steps of at least the delay, so no use is known in the step that made it. */
static void advance(struct simulation *all, int64_t to_ms)
{
    if (to_ms < all->now_ms + LEARNING_DELAY_MS)
        return;
    all->totals.talk_bytes += all->reports.len;
    struct span rest = text_span(&all->reports);
    for (struct use use; use_decode(&rest, all->now_ms, &use);)
        model_learn(all->model, &use);
    all->reports.len = 0;
    all->now_ms = to_ms;
    model_publish(all->model, to_ms, LEARNING_DELAY_MS / LEARNER_ROUND_MS * LEARNER_BYTES_PER_ROUND,
                  publish, all);
    for (size_t i = 0; i < CHILDREN; i++)
        planner_expire(all->children[i].planner, to_ms);
}

static void cross_wan(struct child *child, struct object *object)
{
    struct totals *totals = &child->all->totals;
    totals->misses++;
    totals->miss_bytes += wire_size(object);
    if (object->at_parent) {
        struct record_facts facts = facts_of(object);
        if (planner_take(child->planner, object->id, &facts)) {
            totals->waits_saved++;
            totals->used_bytes += facts.size;
            child->buffer_bytes -= facts.size;
        }
        planner_follow(child->planner, object->id, child->all->now_ms);
    }
    object->at_parent = true;
}

static void admit(struct child *child, struct object *object, uint32_t item)
{
    struct simulation *all = child->all;
    if (!child->cache)
        child->cache = s3fifo_new(&child->items, all->distinct_bytes * CACHE_PERCENT / 100);
    struct policy *cache = child->cache;
    if (object->size > cache->capacity)
        return;
    while (cache->bytes + object->size > cache->capacity) {
        struct object *victim = paged_at(&all->objects, cache->ops->evict(cache));
        victim->at_child[child->number] = false;
    }
    cache->ops->insert(cache, item);
    object->at_child[child->number] = true;
}

void simulation_replay(struct simulation *all, const struct log_line *line)
{
    uint32_t item = table_find(&all->slots, id_of(line));
    if (!item) /* the log has grown since the survey */
        return;
    advance(all, line->wall_ms);
    struct object *object = paged_at(&all->objects, item);
    struct use use = {.client = span_hash(line->client),
                      .id = object->id,
                      .referrer = referrers_replay(all->referrers, line, object->id),
                      .size = object->size,
                      .at_ms = all->now_ms};
    struct child *child = &all->children[use.client % CHILDREN];
    all->totals.requests++;
    all->totals.referred += use.referrer != 0;
    if (object->at_child[child->number]) {
        child->cache->ops->hit(child->cache, item);
    } else {
        cross_wan(child, object);
        admit(child, object, item);
    }
    use_encode(&all->reports, &use, all->now_ms);
}

struct totals simulation_end(struct simulation *all)
{
    struct totals totals = all->totals;
    for (struct child *child = all->children; child < all->children + CHILDREN; child++) {
        planner_free(child->planner);
        if (child->cache)
            child->cache->ops->free(child->cache);
        paged_free(&child->items.nodes);
    }
    for (size_t i = 0; i < all->objects.page_count * PAGED_ITEMS; i++)
        text_free(&((struct object *)paged_at(&all->objects, i))->note);
    paged_free(&all->objects);
    table_free(&all->slots);
    text_free(&all->reports);
    referrers_free(all->referrers);
    model_free(all->model);
    free(all);
    return totals;
}
