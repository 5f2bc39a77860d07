#include "parent-target/companions/model.h"

#include "blockstore/table.h"
#include "parent-target/companions/followers.h"

#include <stdlib.h>

#define OBJECT_SLOTS 16384
#define CLIENT_SLOTS 2048
#define WAYS 8
#define TRAIL_LENGTH 32
#define TRAIL_MS 30000
/* Past these few uses, one more says little, and a list waits ever longer to be published again. */
#define EAGER_USES 4
#define PAUSE_PER_USE_MS 60000
/* The store drops its oldest notes, so one still in use is set again. */
#define RENEWAL_MS (6 * 3600 * 1000L)

/* Which key has a slot of a set-associative table. */
struct tag {
    uint64_t key;
    uint64_t last_seen; /* 0 for a free slot */
};

struct subject {
    uint64_t published_summary;
    int64_t published_ms;
    struct followers followers;
};

/* What a client used lately, the oldest first. */
struct trail {
    size_t count;
    struct step {
        uint64_t id;
        int64_t at_ms;
    } steps[TRAIL_LENGTH];
};

struct model {
    uint64_t turn;
    struct tag subject_tags[OBJECT_SLOTS];
    struct subject subjects[OBJECT_SLOTS];
    struct tag trail_tags[CLIENT_SLOTS];
    struct trail trails[CLIENT_SLOTS];
    /* The slots whose lists have changed, as a ring, each at most once. */
    bool is_changed[OBJECT_SLOTS];
    uint32_t changed[OBJECT_SLOTS];
    size_t first_changed, changed_count;
};

struct model *model_new(void)
{
    return must_zalloc(sizeof(struct model));
}

void model_free(struct model *model)
{
    free(model);
}

/* Gives the key a slot. True if it had that slot already. */
static bool claim(struct tag *tags, size_t tag_count, struct tag wanted, size_t *slot)
{
    size_t first = id_mix(wanted.key) % (tag_count / WAYS) * WAYS;
    bool found = false;
    *slot = first;
    for (size_t i = first; i < first + WAYS && !found; i++) {
        found = tags[i].last_seen && tags[i].key == wanted.key;
        if (found || tags[i].last_seen < tags[*slot].last_seen)
            *slot = i;
    }
    tags[*slot] = wanted;
    return found;
}

/* The caller is about to change them. */
static struct followers *followers_of(struct model *model, uint64_t id)
{
    size_t slot;
    if (!claim(model->subject_tags, OBJECT_SLOTS, (struct tag){id, model->turn}, &slot))
        model->subjects[slot] = (struct subject){0};
    if (!model->is_changed[slot]) {
        model->is_changed[slot] = true;
        model->changed[(model->first_changed + model->changed_count++) % OBJECT_SLOTS] =
            (uint32_t)slot;
    }
    return &model->subjects[slot].followers;
}

static void forget_oldest(struct trail *trail)
{
    memmove(trail->steps, trail->steps + 1, --trail->count * sizeof *trail->steps);
}

static struct trail *trail_of(struct model *model, const struct use *use)
{
    size_t slot;
    if (!claim(model->trail_tags, CLIENT_SLOTS, (struct tag){use->client, model->turn}, &slot))
        model->trails[slot].count = 0;
    struct trail *trail = &model->trails[slot];
    while (trail->count && use->at_ms - trail->steps[0].at_ms > TRAIL_MS)
        forget_oldest(trail);
    return trail;
}

static bool is_on_trail(const struct trail *trail, uint64_t id)
{
    for (size_t i = 0; i < trail->count; i++)
        if (trail->steps[i].id == id)
            return true;
    return false;
}

static void link_to(struct model *model, uint64_t id, const struct use *use, size_t between)
{
    struct followers *followers = followers_of(model, id);
    if (!followers->uses)
        followers_count_use(followers);
    followers_add(followers, use, between, id == use->referrer);
}

void model_learn(struct model *model, const struct use *use)
{
    model->turn++;
    struct trail *trail = trail_of(model, use);
    if (is_on_trail(trail, use->id))
        return;
    followers_count_use(followers_of(model, use->id));
    for (size_t i = 0; i < trail->count; i++)
        link_to(model, trail->steps[i].id, use, trail->count - 1 - i);
    if (use->referrer && use->referrer != use->id && !is_on_trail(trail, use->referrer))
        link_to(model, use->referrer, use, TRAIL_LENGTH);
    if (trail->count == TRAIL_LENGTH)
        forget_oldest(trail);
    trail->steps[trail->count++] = (struct step){use->id, use->at_ms};
}

static bool is_resting(const struct subject *subject, int64_t now_ms)
{
    int64_t pause_ms = (int64_t)(subject->followers.uses - EAGER_USES) * PAUSE_PER_USE_MS;
    return subject->published_summary && now_ms - subject->published_ms < pause_ms;
}

static bool is_news(const struct subject *subject, uint64_t summary, int64_t now_ms)
{
    return summary != subject->published_summary ||
           (summary && now_ms - subject->published_ms > RENEWAL_MS);
}

void model_publish(struct model *model, int64_t now_ms, size_t byte_limit, note_publisher *publish,
                   void *context)
{
    struct text note = {0};
    for (size_t spent = 0; model->changed_count && spent < byte_limit;) {
        size_t slot = model->changed[model->first_changed];
        model->first_changed = (model->first_changed + 1) % OBJECT_SLOTS;
        model->changed_count--;
        model->is_changed[slot] = false;

        struct subject *subject = &model->subjects[slot];
        if (is_resting(subject, now_ms))
            continue;
        note.len = 0;
        uint64_t summary = followers_write_note(&subject->followers, &note);
        if (!is_news(subject, summary, now_ms))
            continue;
        spent += NOTE_ENTRY_OVERHEAD + note.len;
        if (publish(context, model->subject_tags[slot].key, text_span(&note))) {
            subject->published_summary = summary;
            subject->published_ms = now_ms;
        }
    }
    text_free(&note);
}
