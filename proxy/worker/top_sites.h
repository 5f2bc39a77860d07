/* The sites whose responses saved the most bytes. Each worker keeps a tally, and adds it now and
 * then to the process's one table, which has a fixed size (the Space-Saving algorithm). */
#pragma once

#include "base/span.h"

#include <jansson.h>

#define SITE_NAME_MAX 103 /* a longer name keeps its end */
#define SITE_TALLY_SLOTS 256
#define TOP_SITES_KEPT 256
#define TOP_SITES_SHOWN 20

struct site_count {
    uint64_t hash;
    uint64_t bytes;
    uint64_t responses; /* 0 in a free slot */
    uint8_t name_len;
    char name[SITE_NAME_MAX];
};

/* A zeroed one is empty. */
struct site_tally {
    size_t used;
    struct site_count slots[SITE_TALLY_SLOTS];
};

/* Takes no lock, unless the tally is full. The URL is normalised. */
void site_tally_add(struct site_tally *tally, struct span url, uint64_t bytes);
void site_tally_merge(struct site_tally *tally); /* into the table; empties the tally */

json_t *top_sites_json(void); /* largest first */
