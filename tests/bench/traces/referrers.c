#include "referrers.h"

#include "blockstore/index/table.h"
#include "proxy/http/url.h"

#include <stdlib.h>

/* A host is the server's own if, for one in this many of its referrals, the same client had just
 * asked for that path. Pages that a browser has cached are missing from the log. */
#define OWN_HOST_SHARE 4
#define RECENT_MS 300000

enum tally {
    TALLY_VISIT,     /* by client and path: the latest time */
    TALLY_REFERRALS, /* by host */
    TALLY_CONFIRMED, /* by host */
    TALLY_OBJECT,    /* by URL or path: the latest id */
};

struct referrers {
    struct table slots;
    struct paged values;
    struct text url;
};

struct referrers *referrers_new(void)
{
    struct referrers *referrers = must_zalloc(sizeof *referrers);
    table_init(&referrers->slots);
    referrers->values.item_size = sizeof(uint64_t);
    return referrers;
}

void referrers_free(struct referrers *referrers)
{
    table_free(&referrers->slots);
    paged_free(&referrers->values);
    text_free(&referrers->url);
    free(referrers);
}

/* It starts at 0. */
static uint64_t *value_of(struct referrers *referrers, enum tally tally, uint64_t key)
{
    uint32_t slot = table_set(&referrers->slots, &(struct listing){.id = id_mix(key + tally)});
    paged_reach(&referrers->values, slot);
    return paged_at(&referrers->values, slot);
}

static uint64_t *visit_of(struct referrers *referrers, struct span client, struct span path)
{
    return value_of(referrers, TALLY_VISIT, id_mix(span_hash(client)) + span_hash(path));
}

/* Empty if it is no URL. It lasts until the next call. */
static struct span normalised(struct referrers *referrers, struct span url)
{
    referrers->url.len = 0;
    return !url.len || url_normalise(url, &referrers->url) ? (struct span){0}
                                                           : text_span(&referrers->url);
}

void referrers_survey(struct referrers *referrers, const struct log_line *line)
{
    if (!span_starts_with(line->url, SPAN("/")))
        return;
    struct span referrer = normalised(referrers, line->referrer);
    if (referrer.len) {
        struct url page = url_split(referrer);
        ++*value_of(referrers, TALLY_REFERRALS, span_hash(page.host));
        if (line->wall_ms - (int64_t)*visit_of(referrers, line->client, page.path) < RECENT_MS)
            ++*value_of(referrers, TALLY_CONFIRMED, span_hash(page.host));
    }
    *visit_of(referrers, line->client, line->url) = (uint64_t)line->wall_ms;
}

static bool is_own_host(struct referrers *referrers, struct span host)
{
    uint64_t confirmed = *value_of(referrers, TALLY_CONFIRMED, span_hash(host));
    return confirmed &&
           confirmed * OWN_HOST_SHARE >= *value_of(referrers, TALLY_REFERRALS, span_hash(host));
}

uint64_t referrers_replay(struct referrers *referrers, const struct log_line *line, uint64_t id)
{
    struct span page = normalised(referrers, line->referrer);
    if (page.len && is_own_host(referrers, url_split(page).host))
        page = url_split(page).path;
    uint64_t page_id = page.len ? *value_of(referrers, TALLY_OBJECT, span_hash(page)) : 0;
    struct span url = normalised(referrers, line->url);
    *value_of(referrers, TALLY_OBJECT, span_hash(url.len ? url : line->url)) = id;
    return page_id;
}
