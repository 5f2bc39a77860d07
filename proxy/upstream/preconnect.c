#include "proxy/upstream/preconnect.h"

#include "proxy/upstream/connector.h"
#include "proxy/upstream/pool.h"

#include <stdlib.h>
#include <sys/queue.h>

/* Between attempts that no request prompted. It grows while a parent fails or drops them. */
#define SHORTEST_PAUSE_MS 500
#define LONGEST_PAUSE_MS INT64_C(30000)

struct order {
    struct supply *supply;
    struct connector *connector; /* NULL unless under way */
    int64_t started_ms;
};

/* For one parent. */
struct supply {
    LIST_ENTRY(supply) link;
    struct upstreams *upstreams;
    struct hop hop; /* owns its host */
    struct order orders[PRECONNECTED_PER_PARENT];
    int64_t ordered_ms, pause_ms;
    bool configured; /* a mark within preconnect_tend */
};

struct preconnect {
    struct upstreams *upstreams;
    LIST_HEAD(, supply) supplies;
};

static void on_connected(void *context, struct stream *stream)
{
    struct order *order = context;
    order->connector = NULL;
    pool_put(order->supply->upstreams->pool, &order->supply->hop, stream);
}

/* The next request meets the same failure, and reports it. */
static void on_failure(void *context, enum exchange_failure failure UNUSED,
                       const char *reason UNUSED)
{
    ((struct order *)context)->connector = NULL;
}

/* Returns whether any was lacking. */
static bool order_lacking(struct supply *supply, int64_t now_ms)
{
    static const struct connector_events events = {on_connected, on_failure};
    size_t expected = pool_count(supply->upstreams->pool, &supply->hop);
    for (size_t i = 0; i < PRECONNECTED_PER_PARENT; i++)
        expected += supply->orders[i].connector != NULL;
    bool lacking = expected < PRECONNECTED_PER_PARENT;
    for (size_t i = 0; i < PRECONNECTED_PER_PARENT && expected < PRECONNECTED_PER_PARENT; i++) {
        struct order *order = &supply->orders[i];
        if (order->connector)
            continue;
        *order = (struct order){.supply = supply, .started_ms = now_ms};
        order->connector = connector_start(supply->upstreams, &supply->hop, &events, order);
        expected++;
    }
    return lacking;
}

static void cancel_orders_started_by(struct supply *supply, int64_t latest_ms)
{
    for (size_t i = 0; i < PRECONNECTED_PER_PARENT; i++) {
        struct order *order = &supply->orders[i];
        if (order->connector && order->started_ms <= latest_ms) {
            connector_cancel(order->connector);
            order->connector = NULL;
        }
    }
}

static void replenish(struct supply *supply, int64_t now_ms)
{
    cancel_orders_started_by(supply, now_ms - supply->upstreams->config->connect_timeout);
    int64_t waited_ms = now_ms - supply->ordered_ms;
    if (waited_ms < supply->pause_ms || !order_lacking(supply, now_ms))
        return;
    int64_t next_ms = waited_ms > 2 * LONGEST_PAUSE_MS ? 0 : 2 * supply->pause_ms;
    supply->pause_ms = MIN(MAX(next_ms, SHORTEST_PAUSE_MS), LONGEST_PAUSE_MS);
    supply->ordered_ms = now_ms;
}

static struct supply *find_supply(struct preconnect *preconnect, struct span host, uint16_t port)
{
    struct supply *supply = NULL;
    LIST_FOREACH (supply, &preconnect->supplies, link)
        if (supply->hop.port == port && span_equal(supply->hop.host, host))
            break;
    return supply;
}

static struct supply *supply_for(struct preconnect *preconnect, const struct parent_config *parent)
{
    struct supply *supply = find_supply(preconnect, span_of(parent->title), parent->http_port);
    if (supply)
        return supply;
    supply = must_alloc(sizeof *supply);
    *supply = (struct supply){.upstreams = preconnect->upstreams,
                              .hop = {.host = span_of(must_strdup(parent->title)),
                                      .port = parent->http_port,
                                      .keyed = true,
                                      .trusted = true}};
    LIST_INSERT_HEAD(&preconnect->supplies, supply, link);
    return supply;
}

static void drop_supply(struct supply *supply)
{
    cancel_orders_started_by(supply, INT64_MAX);
    LIST_REMOVE(supply, link);
    free((char *)supply->hop.host.at);
    free(supply);
}

void preconnect_tend(struct preconnect *preconnect, int64_t now_ms)
{
    const struct config *config = preconnect->upstreams->config;
    for (size_t i = 0; i < config->parents.count; i++)
        if (config->parents.items[i].tls)
            supply_for(preconnect, &config->parents.items[i])->configured = true;
    for (struct supply *supply = LIST_FIRST(&preconnect->supplies), *next; supply; supply = next) {
        next = LIST_NEXT(supply, link);
        if (supply->configured) {
            supply->configured = false;
            replenish(supply, now_ms);
        } else {
            drop_supply(supply);
        }
    }
}

void preconnect_note_taken(struct preconnect *preconnect, const struct hop *hop, int64_t now_ms)
{
    struct supply *supply = find_supply(preconnect, hop->host, hop->port);
    if (!supply)
        return;
    supply->pause_ms = 0;
    order_lacking(supply, now_ms);
}

struct preconnect *preconnect_new(struct upstreams *upstreams)
{
    struct preconnect *preconnect = must_zalloc(sizeof *preconnect);
    preconnect->upstreams = upstreams;
    return preconnect;
}

void preconnect_free(struct preconnect *preconnect)
{
    for (struct supply *supply = LIST_FIRST(&preconnect->supplies), *next; supply; supply = next) {
        next = LIST_NEXT(supply, link);
        drop_supply(supply);
    }
    free(preconnect);
}
