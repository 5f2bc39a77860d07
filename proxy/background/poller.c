#include "proxy/background/poller.h"

#include "base/metrics/counters.h"
#include "proxy/fetch/background_fetch.h"
#include "proxy/lease/leases.h"
#include "proxy/purge/log.h"

#include <string.h>

#define MAX_POLLS_AT_ONCE 64

static void on_polled(void *context, UNUSED const struct outcome *outcome, UNUSED bool complete)
{
    struct worker *worker = context;
    worker->polls--;
}

void poll_due_leases(struct worker *worker, int64_t now_ms)
{
    struct leases *leases = worker->shared.cache->leases;
    struct text url = {0};
    struct text fields = {0};
    while (leases && worker->polls < MAX_POLLS_AT_ONCE &&
           leases_next_poll(leases, now_ms, &url, &fields)) {
        text_add(&fields, SPAN("Cache-Control: no-cache\r\n"));
        struct background_request request = {.url = text_span(&url),
                                             .fields = text_span(&fields),
                                             .done = on_polled,
                                             .context = worker};
        worker->polls++;
        if (background_fetch_start(worker, &request))
            count(COUNTER_LEASE_POLLS);
        else
            worker->polls--;
        url.len = fields.len = 0;
    }
    text_free(&url);
    text_free(&fields);
}

void recheck_polled_objects(struct cache *cache, const struct config *config)
{
    if (!cache->leases || !purge_log_is_inherited(cache->purge_log))
        return;
    for (size_t i = 0; i < config->rules.count; i++) {
        const struct rule_config *rule = &config->rules.items[i];
        struct span prefix = {rule->title, *rule->key ? 0 : strcspn(rule->title, "*")};
        if (strcasecmp(rule->cache, "polled") == 0)
            purge_log_apply(cache->purge_log,
                            (struct purge){.kind = PURGE_RECHECK_LEASED, .key = prefix});
    }
}
