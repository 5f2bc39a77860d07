#include "proxy/upstream/stock.h"

#include "base/clock.h"
#include "proxy/upstream/connector.h"
#include "proxy/upstream/ping.h"
#include "proxy/upstream/pool.h"
#include "proxy/upstream/warming_pace.h"

#include <linux/tcp.h>
#include <stdlib.h>

/* Below this round trip, neither a handshake nor slow start costs much. */
#define NEAR_US 1000
#define NEAR_TARGET 8

#define MAX_CONNECTING 16
/* Most requests give their connections back soon, and replacing or warming would be in vain. */
#define REFILL_DELAY_MS 250
#define WARMING_DELAY_MS 1000
#define SURPLUS_MS 5000

#define LONGEST_PING_INTERVAL_MS 60000 /* for each connection */
#define LONGEST_PING_GAP_MS 2000       /* for the parent */
#define SHORTEST_PING_INTERVAL_MS 100
#define VOUCHED_MS 3000 /* how long an answer on the oldest connection speaks for the others */
#define OVERDUE_MS 2000
#define KEEPALIVE_AFTER_MS 10000

#define SHORTEST_PAUSE_MS 500
#define LONGEST_PAUSE_MS INT64_C(30000)
#define FIRST_ANSWER_MS 2000
#define FIRST_FILL_MS 8000

enum job_kind {
    JOB_CONNECT,
    JOB_PING,
    JOB_WARM,
    JOB_KINDS,
};

/* Work on one connection, which is off the shelf meanwhile. */
struct job {
    LIST_ENTRY(job) link;
    struct stock *stock;
    enum job_kind kind;
    int64_t started_ms;
    struct connector *connector; /* of JOB_CONNECT */
    struct ping ping;            /* of the others */
    bool warm;
};

struct stock {
    struct hop hop; /* owns its host, and never changes */
    struct shelf shelf;
    _Atomic int64_t idle_limit_ms; /* the parent's; 0 unless it is known to answer pings */
    _Atomic int64_t vouched_ms;    /* when it last did; 0 asks for a ping now */
    atomic_bool overdue;           /* a ping is late, so the link may be dead */
    atomic_bool served;            /* a request has been answered since the last setback */

    struct upstreams *upstreams;
    LIST_HEAD(, job) jobs;
    size_t job_counts[JOB_KINDS];
    bool reached;          /* since the last setback. Until then, one connection is tried */
    bool settled;          /* see stock_has_settled */
    int64_t round_trip_us; /* the least seen since the last setback, or 0 */
    struct warming_pace pace;
    int64_t created_ms, pinged_ms;
    int64_t not_short_ms, not_over_ms; /* when it last had no fewer, and no more, than its target */
    int64_t resume_ms, pause_ms;
};

static bool is_near(const struct stock *stock)
{
    return stock->round_trip_us && stock->round_trip_us < NEAR_US;
}

static bool can_warm(const struct stock *stock)
{
    return stock->idle_limit_ms && !is_near(stock);
}

static size_t target_of(const struct stock *stock)
{
    size_t configured = stock->upstreams->config->parent_connections;
    return is_near(stock) ? MIN(configured, NEAR_TARGET) : configured;
}

static size_t open_count(struct stock *stock)
{
    return shelf_count(&stock->shelf, WARMTH_ANY) + stock->job_counts[JOB_PING] +
           stock->job_counts[JOB_WARM];
}

/* With those that are off the shelf for a ping. */
static size_t warm_count(struct stock *stock)
{
    size_t warm = shelf_count(&stock->shelf, WARMTH_WARM);
    const struct job *job;
    LIST_FOREACH (job, &stock->jobs, link)
        warm += job->warm;
    return warm;
}

/* The kernel's figure, since a busy host would make a near parent seem far. */
static void note_round_trip(struct stock *stock, const struct stream *stream)
{
    struct tcp_info info = {0};
    socklen_t size = sizeof info;
    getsockopt(stream_socket(stream), IPPROTO_TCP, TCP_INFO, &info, &size);
    int64_t least_us = MAX(MIN(info.tcpi_min_rtt, info.tcpi_rtt), 1);
    if (!stock->round_trip_us || least_us < stock->round_trip_us)
        stock->round_trip_us = least_us;
}

static struct job *add_job(struct stock *stock, enum job_kind kind)
{
    struct job *job = must_alloc(sizeof *job);
    *job = (struct job){.stock = stock, .kind = kind, .started_ms = clock_steady_ms()};
    LIST_INSERT_HEAD(&stock->jobs, job, link);
    stock->job_counts[kind]++;
    return job;
}

/* Ends whatever the job still holds. */
static void remove_job(struct job *job)
{
    if (job->connector)
        connector_cancel(job->connector);
    if (job->ping.stream)
        stream_abort(job->ping.stream);
    ping_free(&job->ping);
    job->stock->job_counts[job->kind]--;
    LIST_REMOVE(job, link);
    free(job);
}

static void remove_jobs(struct stock *stock)
{
    for (struct job *job = LIST_FIRST(&stock->jobs), *next; job; job = next) {
        next = LIST_NEXT(job, link);
        remove_job(job);
    }
}

/* The parent has refused or closed a connection. It may come back as another version. Nothing is
 * logged: the next request meets the same failure, and reports it. */
static void set_back(struct stock *stock)
{
    int64_t now_ms = clock_steady_ms();
    stock->reached = false;
    stock->settled = true;
    stock->served = false;
    stock->vouched_ms = 0;
    if (now_ms < stock->resume_ms)
        return;
    int64_t next_ms = now_ms - stock->resume_ms > 2 * LONGEST_PAUSE_MS ? 0 : 2 * stock->pause_ms;
    stock->pause_ms = MIN(MAX(next_ms, SHORTEST_PAUSE_MS), LONGEST_PAUSE_MS);
    stock->resume_ms = now_ms + stock->pause_ms;
}

/* What has ended one connection without a word has most likely ended them all. */
static void write_off(struct stock *stock)
{
    remove_jobs(stock);
    shelf_clear(&stock->shelf);
    stock->overdue = false;
    set_back(stock);
}

static void shelve(struct stock *stock, struct stream *stream, bool warm)
{
    if (!stock->reached)
        stock->round_trip_us = 0;
    note_round_trip(stock, stream);
    stream_detach(stream);
    if (!shelf_put(&stock->shelf, (struct spare){stream, clock_steady_ms(), warm}))
        stream_close(stream);
}

static void advance(struct stock *stock);

static void on_ping_end(struct ping *ping, bool answered)
{
    struct job *job = CONTAINER_OF(ping, struct job, ping);
    struct stock *stock = job->stock;
    if (!answered) {
        write_off(stock);
        return;
    }
    int64_t now_ms = clock_steady_ms();
    if (job->kind == JOB_WARM)
        warming_pace_end(&stock->pace, now_ms - job->started_ms, stock->round_trip_us, now_ms);
    else
        stock->vouched_ms = now_ms;
    stock->idle_limit_ms = ping->idle_limit_ms;
    stock->overdue = false;
    shelve(stock, ping->stream, job->warm || ping->body_size >= WARMING_FILLER_SIZE);
    stock->reached = true;
    ping->stream = NULL;
    remove_job(job);
    advance(stock);
}

/* Returns whether there was a connection to start on, and the request has left. */
static bool start_ping(struct stock *stock, enum job_kind kind, struct spare spare)
{
    if (!spare.stream)
        return false;
    struct job *job = add_job(stock, kind);
    job->warm = spare.warm;
    stream_attach(spare.stream, stock->upstreams->loop);
    if (ping_start(&job->ping, spare.stream, kind == JOB_WARM ? WARMING_FILLER_SIZE : 0,
                   on_ping_end))
        return true;
    write_off(stock);
    return false;
}

static void on_connected(void *context, struct stream *stream)
{
    struct job *job = context;
    struct stock *stock = job->stock;
    job->connector = NULL;
    remove_job(job);
    shelve(stock, stream, false);
    stock->reached |= !stock->hop.keyed; /* any other proxy is asked nothing */
    advance(stock);
}

static void on_failure(void *context, enum exchange_failure failure UNUSED,
                       const char *reason UNUSED)
{
    struct job *job = context;
    struct stock *stock = job->stock;
    job->connector = NULL;
    remove_job(job);
    set_back(stock);
}

static void start_connecting(struct stock *stock)
{
    static const struct connector_events events = {on_connected, on_failure};
    struct job *job = add_job(stock, JOB_CONNECT);
    job->connector = connector_start(stock->upstreams, &stock->hop, &events, job);
}

/* A first ping shows whether the parent admits this child, and whether it knows about filler. */
static void reach(struct stock *stock)
{
    if (!LIST_EMPTY(&stock->jobs))
        return;
    if (stock->hop.keyed && shelf_count(&stock->shelf, WARMTH_ANY))
        start_ping(stock, JOB_PING, shelf_take_oldest(&stock->shelf, WARMTH_ANY, INT64_MAX));
    else
        start_connecting(stock);
}

static void refill(struct stock *stock, int64_t now_ms)
{
    size_t target = target_of(stock);
    size_t open = open_count(stock);
    if (open >= target)
        stock->not_short_ms = now_ms;
    if (stock->settled && open > target / 4 && now_ms - stock->not_short_ms < REFILL_DELAY_MS)
        return;
    size_t *connecting = &stock->job_counts[JOB_CONNECT];
    while (open + *connecting < target && *connecting < MAX_CONNECTING)
        start_connecting(stock);
}

static void warm_up(struct stock *stock, int64_t now_ms)
{
    size_t target = target_of(stock);
    struct wan_rate *wan_rate = stock->upstreams->wan_rate;
    const size_t *warming = &stock->job_counts[JOB_WARM];
    int64_t latest_ms = stock->settled ? now_ms - WARMING_DELAY_MS : INT64_MAX;
    while (can_warm(stock) && warm_count(stock) + *warming < target &&
           warming_pace_allows(&stock->pace, *warming, target, now_ms) &&
           !wan_rate_delay_us(wan_rate, WAN_LAST, clock_steady_us()) &&
           start_ping(stock, JOB_WARM, shelf_take_oldest(&stock->shelf, WARMTH_COLD, latest_ms))) {
        warming_pace_begin(&stock->pace, now_ms);
        wan_rate_spend(wan_rate, WAN_LAST, WARMING_FILLER_SIZE, clock_steady_us());
    }
}

static bool is_filled(struct stock *stock)
{
    return (can_warm(stock) ? warm_count(stock) : open_count(stock)) >= target_of(stock);
}

static void advance(struct stock *stock)
{
    int64_t now_ms = clock_steady_ms();
    if (now_ms < stock->resume_ms)
        return;
    if (!stock->reached) {
        reach(stock);
        return;
    }
    refill(stock, now_ms);
    warm_up(stock, now_ms);
    stock->settled |= is_filled(stock);
}

static void enforce_deadlines(struct stock *stock, int64_t now_ms)
{
    int64_t patience_ms = stock->upstreams->config->connect_timeout;
    int64_t silent_ms = 0;
    for (struct job *job = LIST_FIRST(&stock->jobs), *next; job; job = next) {
        next = LIST_NEXT(job, link);
        if (job->kind != JOB_CONNECT) {
            silent_ms = MAX(silent_ms, now_ms - job->ping.progress_ms);
        } else if (now_ms - job->started_ms >= patience_ms) {
            remove_job(job);
            set_back(stock);
        }
    }
    stock->overdue = silent_ms >= OVERDUE_MS + 2 * stock->round_trip_us / 1000;
    if (silent_ms >= patience_ms)
        write_off(stock);
    stock->settled |=
        now_ms - stock->created_ms >= (stock->reached ? FIRST_FILL_MS : FIRST_ANSWER_MS);
}

static bool close_oldest(struct stock *stock, enum warmth warmth, int64_t latest_ms)
{
    struct stream *stream = shelf_take_oldest(&stock->shelf, warmth, latest_ms).stream;
    if (stream)
        stream_close(stream);
    return stream != NULL;
}

static void trim(struct stock *stock, int64_t now_ms)
{
    size_t open = open_count(stock);
    if (open > target_of(stock) && now_ms - stock->not_over_ms < SURPLUS_MS)
        return;
    stock->not_over_ms = now_ms;
    while (open > target_of(stock) && (close_oldest(stock, WARMTH_COLD, INT64_MAX) ||
                                       close_oldest(stock, WARMTH_WARM, INT64_MAX)))
        open--;
}

/* Pings are spread evenly, so that they also keep watch on the link. */
static void ping_in_turn(struct stock *stock, int64_t now_ms)
{
    int64_t interval_ms =
        MIN(MAX(stock->idle_limit_ms / 2, SHORTEST_PING_INTERVAL_MS), LONGEST_PING_INTERVAL_MS);
    int64_t gap_ms = MIN(interval_ms / (int64_t)target_of(stock), LONGEST_PING_GAP_MS);
    bool doubted = stock->vouched_ms == 0 && stock->job_counts[JOB_PING] == 0;
    if (doubted || now_ms - stock->pinged_ms >= gap_ms) {
        /* Keeps to the gap on average, although calls come only now and then. */
        stock->pinged_ms = MAX(MIN(stock->pinged_ms + gap_ms, now_ms), now_ms - gap_ms / 2);
        start_ping(stock, JOB_PING, shelf_take_oldest(&stock->shelf, WARMTH_ANY, INT64_MAX));
    }
    int64_t due_ms = now_ms - interval_ms;
    while (start_ping(stock, JOB_PING, shelf_take_oldest(&stock->shelf, WARMTH_ANY, due_ms)))
        continue;
}

/* For a parent that takes no pings. One at a time, so that the shelf is never bare. */
static void renew(struct stock *stock, int64_t now_ms)
{
    shelf_keep_alive(&stock->shelf, now_ms - KEEPALIVE_AFTER_MS);
    close_oldest(stock, WARMTH_ANY, now_ms - stock->upstreams->config->upstream_idle_timeout);
}

void stock_tend(struct stock *stock)
{
    int64_t now_ms = clock_steady_ms();
    if (shelf_sweep(&stock->shelf))
        set_back(stock);
    enforce_deadlines(stock, now_ms);
    /* A parent that serves requests is worth trying soon, however long it has been away. */
    if (!stock->reached && stock->served && stock->pause_ms > SHORTEST_PAUSE_MS) {
        stock->pause_ms = SHORTEST_PAUSE_MS;
        stock->resume_ms = MIN(stock->resume_ms, now_ms + SHORTEST_PAUSE_MS);
    }
    trim(stock, now_ms);
    if (!stock->idle_limit_ms)
        renew(stock, now_ms);
    else if (stock->reached)
        ping_in_turn(stock, now_ms);
    advance(stock);
}

struct stock *stock_new(struct upstreams *upstreams, const struct parent_config *parent)
{
    int64_t now_ms = clock_steady_ms();
    struct stock *stock = must_alloc(sizeof *stock);
    *stock = (struct stock){.hop = {.host = span_of(must_strdup(parent->title)),
                                    .port = parent->http_port,
                                    .keyed = parent->tls,
                                    .trusted = true},
                            .upstreams = upstreams,
                            .created_ms = now_ms,
                            .pinged_ms = now_ms,
                            .not_over_ms = now_ms};
    shelf_init(&stock->shelf);
    advance(stock);
    return stock;
}

void stock_free(struct stock *stock)
{
    remove_jobs(stock);
    shelf_destroy(&stock->shelf);
    free((char *)stock->hop.host.at);
    free(stock);
}

bool stock_has_settled(const struct stock *stock)
{
    return stock->settled;
}

json_t *stock_status(struct stock *stock)
{
    return json_pack("{s:I, s:I, s:I, s:b}", "target", (json_int_t)target_of(stock), "open",
                     (json_int_t)open_count(stock), "warm", (json_int_t)warm_count(stock),
                     "warming", stock->reached && can_warm(stock));
}

bool stock_serves(const struct stock *stock, struct span host, uint16_t port, bool keyed)
{
    return stock->hop.port == port && stock->hop.keyed == keyed &&
           span_equal(stock->hop.host, host);
}

/* How long a connection may have been idle, if finding it closed would fail the request. */
static int64_t safe_idle_ms(struct stock *stock, int64_t now_ms)
{
    int64_t limit_ms = stock->idle_limit_ms;
    return limit_ms && now_ms - stock->vouched_ms <= VOUCHED_MS ? limit_ms * 3 / 4
                                                                : POOL_JUST_USED_MS;
}

struct spare stock_take(struct stock *stock, enum reserve_use use)
{
    int64_t now_ms = clock_steady_ms();
    int64_t earliest_ms = INT64_MIN;
    if (stock->overdue)
        earliest_ms = now_ms - POOL_JUST_USED_MS;
    else if (use == RESERVE_FOR_ONE_CHANCE)
        earliest_ms = now_ms - safe_idle_ms(stock, now_ms);
    /* A stream of tunnels would otherwise use connections up faster than they may be warmed. */
    return shelf_take_newest(&stock->shelf, use == RESERVE_FOR_TUNNEL ? WARMTH_COLD : WARMTH_WARM,
                             earliest_ms);
}

bool stock_give(struct stock *stock, struct spare spare)
{
    stock->served = true;
    return shelf_put(&stock->shelf, spare);
}

void stock_doubt(struct stock *stock)
{
    stock->vouched_ms = 0;
}
