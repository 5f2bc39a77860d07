#include "parent-target/companions/model.h"

#include "blockstore/index/table.h"
#include "parent-target/companions/followers.h"

#include <stdlib.h>

#define OBJECT_SLOTS 16384
#define CLIENT_SLOTS 2048
#define WAYS 8
#define TRAIL_LENGTH 32
#define TRAIL_MS 90000
/* A change waits this long from the use that made it, so that one note covers a burst. */
#define SETTLE_MS 900
/* Notes cost WAN bytes too, so they are kept to a share of the bytes used. Referrers are exempt. */
#define NOTE_SHARE_PER_MILLE 7
#define MAX_NOTE_CREDIT (64 * KIB)
#define FIRST_NOTE_CREDIT (8 * KIB)
#define BRIEF_BELOW_CREDIT (8 * KIB)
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
    int64_t now_ms; /* of the use being learned */
    size_t note_credit;
    struct tag subject_tags[OBJECT_SLOTS];
    struct subject subjects[OBJECT_SLOTS];
    struct tag trail_tags[CLIENT_SLOTS];
    struct trail trails[CLIENT_SLOTS];
    /* The slots whose lists have changed, as a ring, each at most once. */
    bool is_changed[OBJECT_SLOTS];
    struct change {
        size_t slot;
        int64_t due_ms;
    } changed[OBJECT_SLOTS];
    size_t first_changed, changed_count;
};

struct model *model_new(void)
{
    struct model *model = must_zalloc(sizeof *model);
    model->note_credit = FIRST_NOTE_CREDIT;
    return model;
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
            (struct change){slot, model->now_ms + SETTLE_MS};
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

static void link_to(struct model *model, uint64_t id, const struct use *use, struct succession how)
{
    struct followers *followers = followers_of(model, id);
    if (!followers->uses)
        followers_count_use(followers);
    how.referred = id == use->referrer;
    followers_add(followers, use, how);
}

void model_learn(struct model *model, const struct use *use)
{
    model->turn++;
    model->now_ms = use->at_ms;
    struct trail *trail = trail_of(model, use);
    if (is_on_trail(trail, use->id))
        return;
    uint64_t earned = MIN(use->size, UINT32_MAX) * NOTE_SHARE_PER_MILLE / 1000;
    model->note_credit = MIN(model->note_credit + earned, MAX_NOTE_CREDIT);
    followers_count_use(followers_of(model, use->id));
    bool in_flood = trail->count == TRAIL_LENGTH;
    for (size_t i = 0; i < trail->count; i++)
        link_to(model, trail->steps[i].id, use,
                (struct succession){.between = trail->count - 1 - i, .in_flood = in_flood});
    if (use->referrer && use->referrer != use->id && !is_on_trail(trail, use->referrer))
        link_to(model, use->referrer, use, (struct succession){.between = TRAIL_LENGTH});
    if (in_flood)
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

static bool take_due_change(struct model *model, int64_t now_ms, size_t *slot)
{
    const struct change *first = &model->changed[model->first_changed];
    if (!model->changed_count || first->due_ms > now_ms)
        return false;
    *slot = first->slot;
    model->first_changed = (model->first_changed + 1) % OBJECT_SLOTS;
    model->changed_count--;
    model->is_changed[*slot] = false;
    return true;
}

static bool pay_for_note(struct model *model, const struct subject *subject, size_t cost)
{
    if (followers_are_referred(&subject->followers))
        return true;
    if (cost > model->note_credit)
        return false;
    model->note_credit -= cost;
    return true;
}

void model_publish(struct model *model, int64_t now_ms, size_t byte_limit, note_publisher *publish,
                   void *context)
{
    struct text note = {0};
    for (size_t spent = 0, slot; spent < byte_limit && take_due_change(model, now_ms, &slot);) {
        struct subject *subject = &model->subjects[slot];
        if (is_resting(subject, now_ms))
            continue;
        note.len = 0;
        bool brief = model->note_credit < BRIEF_BELOW_CREDIT;
        uint64_t summary = followers_write_note(&subject->followers, brief, &note);
        size_t cost = NOTE_ENTRY_OVERHEAD + note.len;
        if (!is_news(subject, summary, now_ms) || !pay_for_note(model, subject, cost))
            continue;
        spent += cost;
        if (publish(context, model->subject_tags[slot].key, text_span(&note))) {
            subject->published_summary = summary;
            subject->published_ms = now_ms;
        }
    }
    text_free(&note);
}
