#include "proxy/upstream/reserve.h"

#include "base/clock.h"
#include "base/metrics/counters.h"

#include <stdlib.h>

#define TICK_MS 100

struct member {
    LIST_ENTRY(member) link;
    struct stock *stock;
};

struct reserve {
    struct loop *loop;
    struct wan_rate *wan_rate;
    struct upstreams *upstreams; /* NULL until there is a parent */
    struct event *tick;
    pthread_mutex_t lock; /* held to change `members`, and by other threads while they use one */
    LIST_HEAD(, member) members;
};

static struct stock *find_stock(struct reserve *reserve, struct span host, uint16_t port,
                                bool keyed)
{
    const struct member *member;
    LIST_FOREACH (member, &reserve->members, link)
        if (stock_serves(member->stock, host, port, keyed))
            return member->stock;
    return NULL;
}

static struct stock *stock_of_parent(struct reserve *reserve, const struct parent_config *parent)
{
    return find_stock(reserve, span_of(parent->title), parent->http_port, parent->tls);
}

static void on_tick(evutil_socket_t fd UNUSED, short events UNUSED, void *argument)
{
    struct reserve *reserve = argument;
    const struct member *member;
    LIST_FOREACH (member, &reserve->members, link)
        stock_tend(member->stock);
}

struct reserve *reserve_new(struct loop *loop, struct wan_rate *wan_rate)
{
    struct reserve *reserve = must_zalloc(sizeof *reserve);
    reserve->loop = loop;
    reserve->wan_rate = wan_rate;
    reserve->tick = event_new(loop_base(loop), -1, EV_PERSIST, on_tick, reserve);
    pthread_mutex_init(&reserve->lock, NULL);
    return reserve;
}

static void add_member(struct reserve *reserve, const struct parent_config *parent)
{
    struct member *member = must_alloc(sizeof *member);
    member->stock = stock_new(reserve->upstreams, parent);
    pthread_mutex_lock(&reserve->lock);
    LIST_INSERT_HEAD(&reserve->members, member, link);
    pthread_mutex_unlock(&reserve->lock);
}

static bool is_among(const struct stock *stock, const struct parent_config *parents, size_t total)
{
    for (size_t i = 0; i < total; i++)
        if (stock_serves(stock, span_of(parents[i].title), parents[i].http_port, parents[i].tls))
            return true;
    return false;
}

static void keep_only(struct reserve *reserve, const struct parent_config *parents, size_t total)
{
    for (struct member *member = LIST_FIRST(&reserve->members), *next; member; member = next) {
        next = LIST_NEXT(member, link);
        if (is_among(member->stock, parents, total))
            continue;
        pthread_mutex_lock(&reserve->lock);
        LIST_REMOVE(member, link);
        pthread_mutex_unlock(&reserve->lock);
        stock_free(member->stock);
        free(member);
    }
}

void reserve_adopt(struct reserve *reserve, const struct config *config, SSL_CTX *keyed_tls)
{
    size_t total = config->parent_connections ? config->parents.count : 0;
    keep_only(reserve, config->parents.items, total);
    if (!reserve->upstreams && total == 0)
        return;
    if (!reserve->upstreams) {
        reserve->upstreams = upstreams_new(reserve->loop, config, NULL);
        reserve->upstreams->wan_rate = reserve->wan_rate;
        timer_start(reserve->tick, TICK_MS);
    }
    reserve->upstreams->config = config;
    reserve->upstreams->keyed_tls = keyed_tls;
    for (size_t i = 0; i < total; i++)
        if (!stock_of_parent(reserve, &config->parents.items[i]))
            add_member(reserve, &config->parents.items[i]);
}

bool reserve_status(struct reserve *reserve, const struct parent_config *parent, json_t *status)
{
    struct stock *stock = stock_of_parent(reserve, parent);
    json_object_set_new(status, "reserve", stock ? stock_status(stock) : json_null());
    return !stock || stock_has_settled(stock);
}

void reserve_free(struct reserve *reserve)
{
    keep_only(reserve, NULL, 0);
    if (reserve->upstreams)
        upstreams_free(reserve->upstreams);
    event_free(reserve->tick);
    pthread_mutex_destroy(&reserve->lock);
    free(reserve);
}

/* Leaves the reserve locked if it finds one. */
static struct stock *lock_stock(struct reserve *reserve, const struct hop *hop)
{
    if (!reserve || !hop->is_proxy)
        return NULL;
    pthread_mutex_lock(&reserve->lock);
    struct stock *stock = find_stock(reserve, hop->host, hop->port, hop->keyed);
    if (!stock)
        pthread_mutex_unlock(&reserve->lock);
    return stock;
}

struct stream *reserve_take(struct reserve *reserve, const struct hop *hop, enum reserve_use use,
                            struct loop *loop, bool *warm)
{
    for (struct stock *stock; (stock = lock_stock(reserve, hop));) {
        struct spare spare = stock_take(stock, use);
        pthread_mutex_unlock(&reserve->lock);
        if (!spare.stream) {
            count(COUNTER_RESERVE_SHORTAGES);
            break;
        }
        stream_attach(spare.stream, loop);
        if (stream_is_open_and_silent(spare.stream)) {
            *warm = spare.warm;
            return spare.stream;
        }
        stream_close(spare.stream);
    }
    return NULL;
}

bool reserve_give(struct reserve *reserve, const struct hop *hop, struct stream *stream,
                  struct loop *loop, bool warm)
{
    if (!lock_stock(reserve, hop))
        return false;
    pthread_mutex_unlock(&reserve->lock);
    stream_detach(stream); /* a system call, so not under the lock */
    struct stock *stock = lock_stock(reserve, hop);
    bool given = stock && stock_give(stock, (struct spare){stream, clock_steady_ms(), warm});
    if (stock)
        pthread_mutex_unlock(&reserve->lock);
    if (!given)
        stream_attach(stream, loop);
    return given;
}

void reserve_doubt(struct reserve *reserve, const struct hop *hop)
{
    struct stock *stock = lock_stock(reserve, hop);
    if (!stock)
        return;
    stock_doubt(stock);
    pthread_mutex_unlock(&reserve->lock);
}
