#include "icp/routing/hot_urls.h"

#include "base/util.h"

static void fade(struct hot_urls *hot, int64_t now_ms)
{
    int64_t period = now_ms / HOT_HALF_LIFE_MS;
    if (period <= hot->period)
        return;
    int64_t halvings = MIN(period - hot->period, 63);
    hot->period = period;
    hot->total >>= halvings;
    for (size_t set = 0; set < HOT_SETS; set++)
        for (size_t way = 0; way < HOT_WAYS; way++)
            hot->sets[set][way].count >>= halvings;
}

/* The id's own slot, or else the one that it competes for. */
static struct hot_slot *slot_for(struct hot_urls *hot, uint64_t id)
{
    struct hot_slot *set = hot->sets[(id >> 32) % HOT_SETS];
    struct hot_slot *weakest = set;
    for (struct hot_slot *slot = set; slot < set + HOT_WAYS; slot++) {
        if (slot->id == id)
            return slot;
        if (slot->count < weakest->count)
            weakest = slot;
    }
    return weakest;
}

void hot_urls_note(struct hot_urls *hot, uint64_t id, int64_t now_ms)
{
    fade(hot, now_ms);
    hot->total++;
    struct hot_slot *slot = slot_for(hot, id);
    if (slot->count == 0)
        slot->id = id;
    if (slot->id == id)
        slot->count++;
    else
        slot->count--;
}

double hot_urls_share(struct hot_urls *hot, uint64_t id, int64_t now_ms)
{
    fade(hot, now_ms);
    const struct hot_slot *slot = slot_for(hot, id);
    if (slot->id != id || slot->count < HOT_MIN_COUNT)
        return 0;
    return (double)slot->count / (double)hot->total;
}
