#include "child-proxy/iscsi/window.h"

#define UNMEASURED_SIZE MIB
/* The queue that keeps the link busy while a host is slow to react. */
#define QUEUE_SHARE 0.07
#define LEAST_QUEUE_US 3000
/* A piece is what an urgent read may have to wait for. */
#define PIECES_PER_ROUND_TRIP 32
#define LEAST_PIECE_US 1500
#define ROUNDS_BETWEEN_DRAINS 64
#define DRAIN_GAIN 0.85
#define PACING_GAIN 1.5
#define LEAST_BURST_US 10000 /* timers are no finer */
#define LATE_GAIN 1.25
#define LATE_SLACK_US 5000

static double queue_us(const struct window *window)
{
    return MAX((double)window->base_us * QUEUE_SHARE, LEAST_QUEUE_US);
}

static bool is_draining(const struct window *window)
{
    return window->drain_ended_us == INT64_MAX;
}

/* One round without a queue may be a hiccup of ours. Several mean that the link has room. */
static double gain(const struct window *window)
{
    return window->rounds_without_queue < 2 ? 1 : window->rounds_without_queue == 2 ? 1.25 : 1.5;
}

static void resize(struct window *window)
{
    double base_us = (double)window->base_us;
    double piece = window->rate * MAX(base_us / PIECES_PER_ROUND_TRIP, LEAST_PIECE_US);
    window->piece = (size_t)MIN(MAX(piece, WINDOW_SMALLEST_PIECE), WINDOW_LARGEST_PIECE);
    piece = (double)window->piece;
    double size =
        MAX((window->rate * (base_us + queue_us(window)) + piece) * gain(window), 2 * piece);
    /* A piece is asked for while there is any room, so a drain has to leave it out. */
    if (is_draining(window))
        size = MAX(window->rate * base_us * DRAIN_GAIN - piece, 1);
    window->size = (size_t)MIN(size, WINDOW_LARGEST);
}

void window_init(struct window *window)
{
    *window = (struct window){.size = UNMEASURED_SIZE,
                              .piece = WINDOW_LARGEST_PIECE,
                              .rounds_to_drain = ROUNDS_BETWEEN_DRAINS};
}

static void lower_base(struct window *window, int64_t latency_us)
{
    if (!window->base_us || latency_us < window->base_us)
        window->base_us = MAX(latency_us, 1);
}

static void raise_rate(struct window *window, double rate)
{
    if (rate <= window->rate)
        return;
    window->rate = rate;
    for (size_t i = 0; i < WINDOW_RATE_ROUNDS; i++)
        window->rates[i] = rate;
    resize(window);
}

void window_seed(struct window *window, uint64_t rate, int64_t round_trip_us)
{
    lower_base(window, round_trip_us);
    raise_rate(window, (double)rate / 1e6);
}

/* A delay that stays while our queue is empty is someone else's, and we must fill it too, or other
 * traffic would take the whole link. A rate that has halved is the sign of such traffic. */
static void advance_drain(struct window *window, int64_t now_us)
{
    if (is_draining(window)) {
        window->drain_ended_us = now_us;
    } else if (window->drain_ended_us) {
        if (window->drain_least_us < INT64_MAX)
            window->base_us = MAX(window->drain_least_us, 1);
        if (window->base_us < window->base_at_drain_us * 9 / 10)
            window->rounds_to_drain = 1; /* there may be more of our own queue */
        window->drain_ended_us = 0;
    } else if (--window->rounds_to_drain == 0 || window->rate < window->rate_at_drain / 2) {
        window->rounds_to_drain = ROUNDS_BETWEEN_DRAINS;
        window->rate_at_drain = window->rate;
        window->base_at_drain_us = window->base_us;
        window->drain_began_us = now_us;
        window->drain_ended_us = window->drain_least_us = INT64_MAX;
    }
}

/* A host that stalls makes one round look slow, and the next one fast. */
static double median_rate(const struct window *window)
{
    double median = 0;
    for (size_t i = 0; i < WINDOW_RATE_ROUNDS; i++) {
        size_t lower = 0;
        for (size_t j = 0; j < WINDOW_RATE_ROUNDS; j++)
            lower += window->rates[j] < window->rates[i];
        if (lower <= WINDOW_RATE_ROUNDS / 2)
            median = MAX(median, window->rates[i]);
    }
    return median;
}

static void end_round(struct window *window, int64_t now_us)
{
    double rate = window->round_rate;
    if (!window->drain_ended_us)
        window->rounds_without_queue =
            window->round_saw_no_queue ? window->rounds_without_queue + 1 : 0;
    if (window->rate == 0 || window->rounds_without_queue >= 2)
        raise_rate(window, rate);
    window->rates[++window->rounds % WINDOW_RATE_ROUNDS] = rate;
    window->rate = median_rate(window);
    window->rate_at_drain = MAX(window->rate_at_drain, window->rate);
    advance_drain(window, now_us);
    resize(window);
    window->round_began_us = now_us;
    window->round_rate = 0;
    window->round_saw_no_queue = false;
}

int64_t window_pacing_delay_us(const struct window *window, int64_t now_us)
{
    return MAX(window->paced_until_us - now_us - MAX(window->base_us / 3, LEAST_BURST_US), 0);
}

void window_note_departure(struct window *window, size_t bytes, int64_t now_us)
{
    if (window->rate == 0)
        return;
    double rate = MAX(window->rate * gain(window), (double)window->size / (double)window->base_us);
    window->paced_until_us =
        MAX(window->paced_until_us, now_us) + (int64_t)((double)bytes / rate / PACING_GAIN);
}

/* All that was in flight has crossed the link by the time that the piece has. The best piece of a
 * round is taken, because a lost packet delays some pieces, and only a queue delays all. */
void window_note_arrival(struct window *window, const struct departure *departure, int64_t now_us)
{
    int64_t latency_us = MAX(now_us - departure->at_us, 1);
    lower_base(window, latency_us);
    if (!departure->has_waited)
        return;
    if (departure->at_us >= window->drain_began_us && departure->at_us < window->drain_ended_us)
        window->drain_least_us = MIN(window->drain_least_us, latency_us);
    else if ((double)(latency_us - window->base_us) < queue_us(window) * 3 / 4)
        window->round_saw_no_queue = true;
    window->round_rate = MAX(window->round_rate, (double)departure->in_flight / (double)latency_us);
    if (departure->at_us >= window->round_began_us)
        end_round(window, now_us);
}

int64_t window_due_us(const struct window *window, const struct departure *departure)
{
    double base_us = (double)window->base_us;
    double rate = window->rate > 0 ? window->rate : UNMEASURED_SIZE / base_us;
    return departure->at_us + LATE_SLACK_US +
           (int64_t)(base_us * LATE_GAIN + (double)departure->in_flight / rate);
}
