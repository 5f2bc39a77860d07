#include "proxy/budget/wan_rate.h"

#include "base/clock.h"
#include "base/metrics/counters.h"

#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>

/* How soon a change of rate, by the schedule or by a reload, reaches those who wait. */
#define REVIEW_INTERVAL_US INT64_C(1000000)
#define TURNS_PER_S 100
#define SMALLEST_TURN (4 * KIB)
#define LARGEST_TURN (256 * KIB)

struct wan_rate {
    _Atomic uint64_t bytes_per_s;
    _Atomic int64_t review_us; /* when to look at the calendar again */

    pthread_mutex_t lock; /* guards the rest, and changes to the rate */
    struct rate_schedule schedule;
    struct wan_bucket bucket;
    TAILQ_HEAD(, wan_turn) lines[WAN_PRIORITY_COUNT]; /* only the first of each watches the time */
};

struct wan_rate *wan_rate_new(void)
{
    struct wan_rate *rate = must_zalloc(sizeof *rate);
    pthread_mutex_init(&rate->lock, NULL);
    for (size_t i = 0; i < WAN_PRIORITY_COUNT; i++)
        TAILQ_INIT(&rate->lines[i]);
    rate->review_us = INT64_MAX;
    return rate;
}

void wan_rate_free(struct wan_rate *rate)
{
    pthread_mutex_destroy(&rate->lock);
    free(rate->schedule.items);
    free(rate);
}

static void review(struct wan_rate *rate, int64_t now_us)
{
    time_t now_s = clock_wall_ms() / 1000;
    struct tm local_time = {0};
    localtime_r(&now_s, &local_time);
    wan_bucket_set_rate(&rate->bucket, rate_schedule_at(&rate->schedule, &local_time), now_us);
    count_add(COUNTER_WAN_RATE, (int64_t)rate->bucket.bytes_per_s - (int64_t)rate->bytes_per_s);
    rate->bytes_per_s = rate->bucket.bytes_per_s;
    bool has_cap = false;
    for (size_t i = 0; i < rate->schedule.count; i++)
        has_cap |= rate->schedule.items[i].bytes_per_s != RATE_UNLIMITED;
    rate->review_us = has_cap ? now_us + REVIEW_INTERVAL_US : INT64_MAX;
}

void wan_rate_adopt(struct wan_rate *rate, const struct rate_schedule *schedule)
{
    struct rate_schedule copy = {must_alloc((schedule->count + 1) * sizeof *copy.items),
                                 schedule->count};
    for (size_t i = 0; i < copy.count; i++)
        copy.items[i] = schedule->items[i];
    tzset(); /* localtime_r need not notice a new time zone */
    pthread_mutex_lock(&rate->lock);
    free(rate->schedule.items);
    rate->schedule = copy;
    review(rate, clock_steady_us());
    pthread_mutex_unlock(&rate->lock);
}

static uint64_t rate_at(struct wan_rate *rate, int64_t now_us)
{
    if (now_us >= rate->review_us) {
        pthread_mutex_lock(&rate->lock);
        review(rate, now_us);
        pthread_mutex_unlock(&rate->lock);
    }
    return rate->bytes_per_s;
}

uint64_t wan_rate_now(struct wan_rate *rate)
{
    return rate->review_us == INT64_MAX ? RATE_UNLIMITED : rate_at(rate, clock_steady_us());
}

int64_t wan_rate_delay_us(struct wan_rate *rate, enum wan_priority priority, int64_t now_us)
{
    if (rate_at(rate, now_us) == RATE_UNLIMITED)
        return 0;
    pthread_mutex_lock(&rate->lock);
    int64_t delay_us = wan_bucket_delay_us(&rate->bucket, priority, WAN_BLOCKS, now_us);
    pthread_mutex_unlock(&rate->lock);
    return MIN(delay_us, REVIEW_INTERVAL_US);
}

void wan_rate_spend(struct wan_rate *rate, enum wan_priority priority, size_t bytes, int64_t now_us)
{
    if (rate_at(rate, now_us) == RATE_UNLIMITED)
        return;
    pthread_mutex_lock(&rate->lock);
    wan_bucket_spend(&rate->bucket, priority, WAN_BLOCKS, bytes, now_us);
    pthread_mutex_unlock(&rate->lock);
    count_add(COUNTER_WAN_CAPPED_BYTES, (int64_t)bytes);
}

static void leave_line(struct wan_rate *rate, struct wan_turn *turn)
{
    if (!turn->is_in_line)
        return;
    struct wan_turn *next = TAILQ_NEXT(turn, link);
    if (next && TAILQ_FIRST(&rate->lines[turn->priority]) == turn)
        wakeup_send(next->wakeup);
    TAILQ_REMOVE(&rate->lines[turn->priority], turn, link);
    turn->is_in_line = false;
}

static void join_line(struct wan_rate *rate, struct wan_turn *turn, enum wan_priority priority)
{
    if (turn->is_in_line && turn->priority == priority)
        return;
    leave_line(rate, turn);
    TAILQ_INSERT_TAIL(&rate->lines[priority], turn, link);
    turn->priority = priority;
    turn->is_in_line = true;
}

size_t wan_rate_take_turn(struct wan_rate *rate, struct wan_turn *turn, enum wan_priority priority,
                          int64_t now_us, int64_t *delay_us)
{
    size_t size = MIN(MAX(rate_at(rate, now_us) / TURNS_PER_S, SMALLEST_TURN), LARGEST_TURN);
    pthread_mutex_lock(&rate->lock);
    join_line(rate, turn, priority);
    bool is_first = TAILQ_FIRST(&rate->lines[priority]) == turn;
    int64_t wait_us =
        is_first ? wan_bucket_delay_us(&rate->bucket, priority, WAN_STREAMS, now_us) : 0;
    bool goes = is_first && wait_us == 0;
    if (goes) {
        wan_bucket_spend(&rate->bucket, priority, WAN_STREAMS, size, now_us);
        leave_line(rate, turn);
    }
    pthread_mutex_unlock(&rate->lock);
    *delay_us = MIN(wait_us, REVIEW_INTERVAL_US);
    return goes ? size : 0;
}

void wan_rate_end_turn(struct wan_rate *rate, struct wan_turn *turn, size_t unread)
{
    pthread_mutex_lock(&rate->lock);
    wan_bucket_refund(&rate->bucket, turn->priority, unread);
    leave_line(rate, turn);
    pthread_mutex_unlock(&rate->lock);
}
