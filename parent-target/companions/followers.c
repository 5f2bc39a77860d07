#include "parent-target/companions/followers.h"

#include "blockstore/index/table.h"

#define HALVING_USES 128
/* What followed once, in a flood, is published only this far: readers go on from note to note. */
#define NEAR_PLACES 3
#define FAR NEAR_PLACES
#define MIN_PERCENT 8
#define PERCENT_STEP 25

void followers_count_use(struct followers *followers)
{
    if (++followers->uses < HALVING_USES)
        return;
    followers->uses /= 2;
    uint8_t kept = 0;
    for (size_t i = 0; i < followers->count; i++) {
        followers->items[i].times /= 2;
        if (followers->items[i].times)
            followers->items[kept++] = followers->items[i];
    }
    followers->count = kept;
}

static unsigned claim_to_stay(const struct follower *follower)
{
    return follower->times + (follower->referred || follower->place < FAR ? 1U : 0U);
}

static void drop_weakest(struct followers *followers)
{
    struct follower *items = followers->items;
    size_t weakest = 0;
    for (size_t i = 1; i < followers->count; i++)
        if (claim_to_stay(&items[i]) < claim_to_stay(&items[weakest]))
            weakest = i;
    followers->count--;
    memmove(items + weakest, items + weakest + 1, (followers->count - weakest) * sizeof *items);
}

void followers_add(struct followers *followers, const struct use *use, struct succession how)
{
    uint8_t place = (uint8_t)MIN(how.between, FAR);
    struct follower *follower = NULL;
    for (size_t i = 0; i < followers->count; i++) {
        if (followers->items[i].place == place)
            followers->items[i].place = FAR;
        if (followers->items[i].id == use->id)
            follower = &followers->items[i];
    }
    if (!follower) {
        if (followers->count == MAX_COMPANIONS)
            drop_weakest(followers);
        follower = &followers->items[followers->count++];
        *follower = (struct follower){.id = use->id, .only_in_floods = true};
    }
    follower->size_kib = (uint16_t)MIN(use->size / KIB, UINT16_MAX);
    follower->times = (uint8_t)MIN(follower->times + 1, followers->uses);
    follower->place = place;
    follower->referred |= how.referred;
    follower->only_in_floods &= how.in_flood;
}

bool followers_are_referred(const struct followers *followers)
{
    for (size_t i = 0; i < followers->count; i++)
        if (followers->items[i].referred)
            return true;
    return false;
}

/* Succession may be chance, so it is counted as if one more use had gone without it. */
static struct companion companion_of(const struct followers *followers,
                                     const struct follower *follower)
{
    unsigned tenths_of_uses = 10U * followers->uses + (follower->referred ? 1 : 10);
    return (struct companion){follower->id, (uint8_t)(1000U * follower->times / tenths_of_uses),
                              follower->referred};
}

static bool is_worth_telling(const struct follower *follower, const struct companion *companion)
{
    if (companion->percent < MIN_PERCENT)
        return false;
    bool stands_out = follower->times > 1 || follower->referred || !follower->only_in_floods;
    /* The next few are told whatever their size, as a proven sequence reads them all. */
    return follower->place < FAR ||
           (stands_out && companion_is_worth(companion, follower->size_kib * KIB));
}

uint64_t followers_write_note(const struct followers *followers, bool brief, struct text *note)
{
    uint64_t summary = 0;
    for (uint8_t place = 0; place <= FAR; place++) {
        for (size_t i = 0; i < followers->count; i++) {
            const struct follower *follower = &followers->items[i];
            if (follower->place != place || (brief && place == FAR && !follower->referred))
                continue;
            struct companion companion = companion_of(followers, follower);
            if (!is_worth_telling(follower, &companion))
                continue;
            companion_encode(note, &companion);
            summary += id_mix(companion.id + companion.percent / PERCENT_STEP) + companion.referred;
        }
    }
    return summary;
}
