#include "proxy/worker/top_sites.h"

#include <pthread.h>
#include <stdlib.h>

struct site {
    struct site_count count; /* since it last entered the table, so never too high */
    uint64_t inherited;      /* the most that it can have saved before that */
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct site sites[TOP_SITES_KEPT];

static struct span site_of(struct span url)
{
    span_cut(&url, ':');
    url = span_skip(url, strlen("//"));
    struct span authority = span_cut(&url, '/');
    return span_skip(authority, authority.len - MIN(authority.len, SITE_NAME_MAX));
}

void site_tally_add(struct site_tally *tally, struct span url, uint64_t bytes)
{
    struct span name = site_of(url);
    uint64_t hash = span_hash(name);
    size_t at = hash % SITE_TALLY_SLOTS;
    while (tally->slots[at].responses && tally->slots[at].hash != hash)
        at = (at + 1) % SITE_TALLY_SLOTS;
    struct site_count *slot = &tally->slots[at];
    if (!slot->responses) {
        *slot = (struct site_count){.hash = hash, .name_len = (uint8_t)name.len};
        memcpy(slot->name, name.at, name.len);
        tally->used++;
    }
    slot->responses++;
    slot->bytes += bytes;
    if (tally->used == SITE_TALLY_SLOTS * 3 / 4)
        site_tally_merge(tally);
}

static uint64_t weight(const struct site *site)
{
    return site->count.bytes + site->inherited;
}

/* A newcomer takes the place of the lightest, and its weight, so that it gets a chance to stay. */
static void add_to_table(const struct site_count *count)
{
    struct site *lightest = sites;
    for (struct site *site = sites; site < sites + TOP_SITES_KEPT; site++) {
        if (site->count.responses && site->count.hash == count->hash) {
            site->count.responses += count->responses;
            site->count.bytes += count->bytes;
            return;
        }
        if (weight(site) < weight(lightest))
            lightest = site;
    }
    *lightest = (struct site){*count, weight(lightest)};
}

void site_tally_merge(struct site_tally *tally)
{
    if (!tally->used)
        return;
    pthread_mutex_lock(&lock);
    for (struct site_count *slot = tally->slots; tally->used; slot++) {
        if (!slot->responses)
            continue;
        add_to_table(slot);
        slot->responses = 0;
        tally->used--;
    }
    pthread_mutex_unlock(&lock);
}

static int by_falling_bytes(const void *left, const void *right)
{
    uint64_t a = ((const struct site *)left)->count.bytes;
    uint64_t b = ((const struct site *)right)->count.bytes;
    return (a < b) - (a > b);
}

json_t *top_sites_json(void)
{
    struct site sorted[TOP_SITES_KEPT];
    pthread_mutex_lock(&lock);
    memcpy(sorted, sites, sizeof sorted);
    pthread_mutex_unlock(&lock);
    qsort(sorted, TOP_SITES_KEPT, sizeof *sorted, by_falling_bytes);

    json_t *list = json_array();
    for (size_t i = 0; i < TOP_SITES_SHOWN && sorted[i].count.bytes; i++) {
        const struct site_count *count = &sorted[i].count;
        json_array_append_new(list,
                              json_pack("{ss% sI sI}", "site", count->name, (size_t)count->name_len,
                                        "saved_bytes", (json_int_t)count->bytes, "responses",
                                        (json_int_t)count->responses));
    }
    return list;
}
