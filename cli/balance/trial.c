#include "cli/balance/trial.h"

#include "base/clock.h"
#include "icp/routing/hot_urls.h"

#include <stdlib.h>

static struct route_key key_of(const struct logged_url *url)
{
    return (struct route_key){.url = url->text, .bucket = url->bucket};
}

/* Fills `chosen` for each request, and returns the time that one took. */
static double route_all(const struct router *router, enum hash_method method,
                        const struct logged_requests *requests, uint8_t *chosen)
{
    struct hot_urls *hot = must_zalloc(sizeof *hot);
    int64_t started_us = clock_steady_us();
    for (size_t i = 0; i < requests->count; i++) {
        const struct logged_request *request = &requests->items[i];
        const struct logged_url *url = &requests->urls[request->url];
        struct route_key key = key_of(url);
        if (method == HASH_RENDEZVOUS) {
            key.share = hot_urls_share(hot, url->id, request->wall_ms);
            key.ticket = i;
            hot_urls_note(hot, url->id, request->wall_ms);
        }
        chosen[i] = (uint8_t)router_choose(router, &key, NULL);
    }
    double elapsed_ns = (double)(clock_steady_us() - started_us) * 1000;
    free(hot);
    return elapsed_ns / (double)requests->count;
}

static void tally(struct balance_trial *trial, size_t count, const struct logged_requests *requests,
                  const uint8_t *chosen)
{
    bool *served = must_zalloc(requests->url_count * count);
    uint64_t copies = 0, highest = 0;
    for (size_t i = 0; i < requests->count; i++) {
        bool *copy = &served[requests->items[i].url * count + chosen[i]];
        copies += !*copy;
        *copy = true;
        trial->loads[chosen[i]]++;
        highest = MAX(highest, trial->loads[chosen[i]]);
    }
    free(served);
    trial->copies = (double)copies / (double)requests->url_count;
    trial->busiest = (double)(highest * count) / (double)requests->count;
}

static size_t owner_of(const struct router *router, const struct logged_url *url)
{
    struct route_key key = key_of(url);
    return router_choose(router, &key, NULL);
}

/* Takes each member in turn out of the site's configs. `owners` has each URL's owner before. */
static bool try_departures(struct balance_trial *trial, enum hash_method method,
                           const struct route_member *members, size_t count,
                           const struct logged_requests *requests, const uint8_t *owners,
                           struct error *error)
{
    for (size_t leaver = 0; leaver < count; leaver++) {
        struct route_member rest[ROUTER_MAX_MEMBERS];
        memcpy(rest, members, count * sizeof *members);
        rest[leaver] = members[count - 1];
        struct router *router = router_new(method, rest, count - 1, error);
        if (!router)
            return false;
        size_t moved = 0;
        for (size_t i = 0; i < requests->url_count; i++) {
            size_t owner = owner_of(router, &requests->urls[i]);
            moved += (owner == leaver ? count - 1 : owner) != owners[i];
        }
        router_free(router);
        double share = (double)moved / (double)requests->url_count;
        trial->moved_mean += share / (double)count;
        trial->moved_most = MAX(trial->moved_most, share);
    }
    return true;
}

bool trial_run(struct balance_trial *trial, enum hash_method method,
               const struct route_member *members, size_t count,
               const struct logged_requests *requests, struct error *error)
{
    struct router *router = router_new(method, members, count, error);
    if (!router)
        return false;
    uint8_t *chosen = must_alloc(requests->count), *owners = must_alloc(requests->url_count);
    *trial = (struct balance_trial){.lookup_ns = route_all(router, method, requests, chosen)};
    tally(trial, count, requests, chosen);
    for (size_t i = 0; i < requests->url_count; i++)
        owners[i] = (uint8_t)owner_of(router, &requests->urls[i]);
    bool done = try_departures(trial, method, members, count, requests, owners, error);
    free(owners);
    free(chosen);
    router_free(router);
    return done;
}
