#include "proxy/budget/wan_rate.h"

#include "base/clock.h"

#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>

/* How soon a change of rate, by the schedule or by a reload, reaches those who wait. */
#define REVIEW_INTERVAL_US INT64_C(1000000)

struct wan_rate {
    _Atomic uint64_t bytes_per_s;
    _Atomic int64_t review_us;          /* when to look at the calendar again */
    _Atomic enum wan_priority admitted; /* the latest that wan_rate_delay_us let go ahead */

    pthread_mutex_t lock; /* guards the rest, and changes to the rate */
    struct rate_schedule schedule;
    struct wan_bucket bucket;
};

struct wan_rate *wan_rate_new(void)
{
    struct wan_rate *rate = must_zalloc(sizeof *rate);
    pthread_mutex_init(&rate->lock, NULL);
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
    rate->bytes_per_s = rate->bucket.bytes_per_s;
    rate->review_us = INT64_MAX;
    for (size_t i = 0; i < rate->schedule.count; i++)
        if (rate->schedule.items[i].bytes_per_s != RATE_UNLIMITED)
            rate->review_us = now_us + REVIEW_INTERVAL_US;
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
    if (delay_us == 0)
        rate->admitted = priority;
    pthread_mutex_unlock(&rate->lock);
    return MIN(delay_us, REVIEW_INTERVAL_US);
}

void wan_rate_spend_as(struct wan_rate *rate, enum wan_priority priority, size_t bytes,
                       int64_t now_us)
{
    if (rate_at(rate, now_us) == RATE_UNLIMITED)
        return;
    pthread_mutex_lock(&rate->lock);
    wan_bucket_spend(&rate->bucket, priority, WAN_BLOCKS, bytes, now_us);
    pthread_mutex_unlock(&rate->lock);
}

void wan_rate_spend(struct wan_rate *rate, size_t bytes, int64_t now_us)
{
    wan_rate_spend_as(rate, rate->admitted, bytes, now_us);
}
