#include "proxy/upstream/pool.h"

#include "base/clock.h"
#include "base/metrics/counters.h"

#include <stdlib.h>
#include <string.h>
#include <sys/queue.h>

#define BUCKET_COUNT 256

struct idle {
    TAILQ_ENTRY(idle) in_host;
    TAILQ_ENTRY(idle) in_pool;
    struct host *host;
    struct stream *stream;
    int64_t since_ms;
};

TAILQ_HEAD(idle_list, idle); /* oldest first */

/* Exists while it has an idle connection. */
struct host {
    LIST_ENTRY(host) in_bucket;
    struct pool *pool;
    struct idle_list idle;
    size_t count;
    uint16_t port;
    bool secure, keyed, trusted;
    size_t name_size;
    char name[];
};

LIST_HEAD(bucket, host);

struct pool {
    struct bucket buckets[BUCKET_COUNT];
    struct idle_list idle;
    size_t count;
    int64_t timeout_ms;
    struct event *expiry;
};

static struct bucket *bucket_of(struct pool *pool, const struct hop *hop)
{
    return &pool->buckets[(span_hash(hop->host) + hop->port) % BUCKET_COUNT];
}

static struct host *find_host(struct pool *pool, const struct hop *hop)
{
    struct host *host = NULL;
    LIST_FOREACH (host, bucket_of(pool, hop), in_bucket)
        if (host->port == hop->port && host->secure == hop->secure && host->keyed == hop->keyed &&
            host->trusted == hop->trusted &&
            span_equal((struct span){host->name, host->name_size}, hop->host))
            break;
    return host;
}

static struct host *add_host(struct pool *pool, const struct hop *hop)
{
    struct host *host = must_alloc(sizeof *host + hop->host.len);
    *host = (struct host){.pool = pool,
                          .port = hop->port,
                          .secure = hop->secure,
                          .keyed = hop->keyed,
                          .trusted = hop->trusted,
                          .name_size = hop->host.len};
    memcpy(host->name, hop->host.at, hop->host.len);
    TAILQ_INIT(&host->idle);
    LIST_INSERT_HEAD(bucket_of(pool, hop), host, in_bucket);
    return host;
}

static struct stream *withdraw(struct pool *pool, struct idle *idle)
{
    struct host *host = idle->host;
    struct stream *stream = idle->stream;
    TAILQ_REMOVE(&pool->idle, idle, in_pool);
    TAILQ_REMOVE(&host->idle, idle, in_host);
    free(idle);
    pool->count--;
    if (--host->count == 0) {
        LIST_REMOVE(host, in_bucket);
        free(host);
    }
    count_add(COUNTER_UPSTREAM_IDLE, -1);
    return stream;
}

static void on_idle_readable(void *context, short events UNUSED)
{
    struct idle *idle = context;
    if (!stream_is_open_and_silent(idle->stream))
        stream_close(withdraw(idle->host->pool, idle));
}

static void close_idle_since(struct pool *pool, int64_t latest_ms)
{
    struct idle *oldest = TAILQ_FIRST(&pool->idle);
    while (oldest && oldest->since_ms <= latest_ms) {
        struct idle *next = TAILQ_NEXT(oldest, in_pool);
        stream_close(withdraw(pool, oldest));
        oldest = next;
    }
    if (oldest)
        timer_start(pool->expiry, oldest->since_ms - latest_ms);
}

static void on_expiry(evutil_socket_t fd UNUSED, short events UNUSED, void *argument)
{
    struct pool *pool = argument;
    close_idle_since(pool, clock_steady_ms() - pool->timeout_ms);
}

struct pool *pool_new(struct loop *loop, int64_t idle_timeout_ms)
{
    struct pool *pool = must_zalloc(sizeof *pool);
    TAILQ_INIT(&pool->idle);
    pool->timeout_ms = idle_timeout_ms;
    pool->expiry = evtimer_new(loop_base(loop), on_expiry, pool);
    return pool;
}

void pool_free(struct pool *pool)
{
    close_idle_since(pool, INT64_MAX);
    event_free(pool->expiry);
    free(pool);
}

void pool_put(struct pool *pool, const struct hop *hop, struct stream *stream)
{
    struct host *host = find_host(pool, hop);
    if (!host)
        host = add_host(pool, hop);
    struct idle *idle = must_alloc(sizeof *idle);
    *idle = (struct idle){.host = host, .stream = stream, .since_ms = clock_steady_ms()};
    TAILQ_INSERT_TAIL(&host->idle, idle, in_host);
    TAILQ_INSERT_TAIL(&pool->idle, idle, in_pool);
    host->count++;
    pool->count++;
    count(COUNTER_UPSTREAM_IDLE);
    stream_set_handler(stream, on_idle_readable, idle);
    stream_watch_read(stream, true);
    stream_watch_write(stream, false);

    if (host->count > POOL_MAX_PER_HOST)
        stream_close(withdraw(pool, TAILQ_FIRST(&host->idle)));
    else if (pool->count > POOL_MAX_TOTAL)
        stream_close(withdraw(pool, TAILQ_FIRST(&pool->idle)));
    if (!evtimer_pending(pool->expiry, NULL))
        timer_start(pool->expiry, pool->timeout_ms);
}

struct stream *pool_take(struct pool *pool, const struct hop *hop, int64_t max_idle_ms)
{
    for (struct host *host = find_host(pool, hop); host; host = find_host(pool, hop)) {
        struct idle *newest = TAILQ_LAST(&host->idle, idle_list);
        if (clock_steady_ms() - newest->since_ms > max_idle_ms)
            break;
        /* Bytes that the loop has not noticed yet would pass for the next response. */
        struct stream *stream = withdraw(pool, newest);
        if (stream_is_open_and_silent(stream))
            return stream;
        stream_close(stream);
    }
    return NULL;
}
