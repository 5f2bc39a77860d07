#include "blockstore/replacement/ghost.h"

#include "blockstore/id_mix.h"

#include <math.h>
#include <stdlib.h>

#define WAYS 8
#define MIN_SLOTS ((size_t)32 * 1024)
#define LIFETIME_TICKS 1024

static struct ghost *set_for(const struct ghosts *ghosts, uint64_t id)
{
    return &ghosts->slots[id_mix(id) % (ghosts->slot_count / WAYS) * WAYS];
}

static uint16_t fingerprint_of(uint64_t id)
{
    return MAX(id_mix(id) >> 48, 1);
}

static uint16_t age_of(const struct ghosts *ghosts, const struct ghost *ghost)
{
    return ghost->fingerprint ? (uint16_t)((uint16_t)ghosts->clock - ghost->tick) : UINT16_MAX;
}

/* Fingerprints cannot be rehashed, so resizing forgets all. A full cache's count is steady enough
 * for that to be rare. */
static void fit(struct ghosts *ghosts, size_t live_count)
{
    size_t wanted = roundup(MAX(live_count, MIN_SLOTS), WAYS);
    if (wanted <= 2 * ghosts->slot_count && 3 * wanted >= 2 * ghosts->slot_count)
        return;
    free(ghosts->slots);
    ghosts->slots = must_zalloc(wanted * sizeof(struct ghost));
    ghosts->slot_count = wanted;
}

void ghosts_add(struct ghosts *ghosts, uint64_t id, double share, size_t live_count)
{
    fit(ghosts, live_count);
    struct ghost *set = set_for(ghosts, id);
    struct ghost *oldest = set;
    for (size_t way = 1; way < WAYS; way++)
        if (age_of(ghosts, &set[way]) > age_of(ghosts, oldest))
            oldest = &set[way];
    *oldest = (struct ghost){fingerprint_of(id), (uint16_t)ghosts->clock};
    ghosts->clock = fmod(ghosts->clock + MIN(share, 1.0) * LIFETIME_TICKS, UINT16_MAX + 1.0);
}

bool ghosts_take(struct ghosts *ghosts, uint64_t id)
{
    if (!ghosts->slots)
        return false;
    struct ghost *set = set_for(ghosts, id);
    for (size_t way = 0; way < WAYS; way++) {
        if (set[way].fingerprint == fingerprint_of(id) &&
            age_of(ghosts, &set[way]) <= LIFETIME_TICKS) {
            set[way].fingerprint = 0;
            return true;
        }
    }
    return false;
}

void ghosts_free(struct ghosts *ghosts)
{
    free(ghosts->slots);
}
