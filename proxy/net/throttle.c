#include "proxy/net/throttle.h"

#include "base/clock.h"
#include "base/metrics/counters.h"
#include "proxy/net/receive_buffer.h"

#include <stdlib.h>

#define URGENT_BYTES (64 * KIB)
#define LULL_US 1000000
/* What TCP takes in unasked has crossed the WAN at full speed. About half of a buffer is the
 * kernel's bookkeeping, so this still fills the cap over a round trip of 200 ms. */
#define BUFFER_MS 400
#define SMALLEST_BUFFER (256 * KIB)

struct throttle {
    struct wan_rate *rate; /* or NULL */
    enum wan_priority priority;
    struct wan_turn turn;
    bool is_waiting;
    size_t allowance; /* paid for, and not yet read */
    size_t urgent_left;
    int64_t read_us;
    struct event *timer;
    struct receive_buffer buffer;
    void (*on_turn)(void *context);
    void *context;
};

static void fit_buffer(struct throttle *throttle, uint64_t bytes_per_s)
{
    receive_buffer_limit(&throttle->buffer,
                         bytes_per_s ? MAX(bytes_per_s * BUFFER_MS / 1000, SMALLEST_BUFFER) : 0);
}

static void ask_for_turn(struct throttle *throttle)
{
    bool is_short = throttle->priority == WAN_ORDINARY && throttle->urgent_left > 0;
    int64_t delay_us = 0;
    throttle->allowance = wan_rate_take_turn(throttle->rate, &throttle->turn,
                                             is_short ? WAN_URGENT : throttle->priority,
                                             clock_steady_us(), &delay_us);
    throttle->is_waiting = throttle->allowance == 0;
    if (delay_us)
        timer_start(throttle->timer, (delay_us + 999) / 1000);
}

static void on_wakeup(void *context)
{
    struct throttle *throttle = context;
    if (!throttle->is_waiting)
        return;
    ask_for_turn(throttle);
    if (!throttle->is_waiting)
        throttle->on_turn(throttle->context);
}

static void on_timer(UNUSED evutil_socket_t fd, UNUSED short events, void *context)
{
    on_wakeup(context);
}

struct throttle *throttle_new(struct loop *loop, int fd, void (*on_turn)(void *context),
                              void *context)
{
    struct throttle *throttle = must_alloc(sizeof *throttle);
    *throttle = (struct throttle){.turn.wakeup = wakeup_new(loop, on_wakeup, throttle),
                                  .timer = evtimer_new(loop_base(loop), on_timer, throttle),
                                  .buffer.fd = fd,
                                  .on_turn = on_turn,
                                  .context = context};
    return throttle;
}

static void give_back(struct throttle *throttle)
{
    if (throttle->is_waiting || throttle->allowance)
        wan_rate_end_turn(throttle->rate, &throttle->turn, throttle->allowance);
    throttle->is_waiting = false;
    throttle->allowance = 0;
}

void throttle_free(struct throttle *throttle)
{
    if (!throttle)
        return;
    give_back(throttle);
    fit_buffer(throttle, RATE_UNLIMITED); /* the socket may go on without it */
    wakeup_free(throttle->turn.wakeup);
    event_free(throttle->timer);
    free(throttle);
}

void throttle_set(struct throttle *throttle, struct wan_rate *rate, enum wan_priority priority)
{
    if (rate != throttle->rate) {
        give_back(throttle);
        throttle->rate = rate;
        throttle->urgent_left = URGENT_BYTES;
        if (rate)
            fit_buffer(throttle, wan_rate_now(rate));
    }
    if (priority != throttle->priority && throttle->is_waiting)
        wakeup_send(throttle->turn.wakeup); /* to change lines */
    throttle->priority = priority;
}

size_t throttle_allowance(struct throttle *throttle)
{
    if (!throttle->rate)
        return SIZE_MAX;
    if (throttle->is_waiting || throttle->allowance)
        return throttle->allowance;
    uint64_t bytes_per_s = wan_rate_now(throttle->rate);
    fit_buffer(throttle, bytes_per_s);
    if (bytes_per_s == RATE_UNLIMITED)
        return SIZE_MAX;
    if (clock_steady_us() - throttle->read_us > LULL_US)
        throttle->urgent_left = URGENT_BYTES;
    ask_for_turn(throttle);
    return throttle->allowance;
}

void throttle_note_read(struct throttle *throttle, size_t bytes)
{
    if (!throttle->allowance)
        return;
    count_add(COUNTER_WAN_CAPPED_BYTES, (int64_t)bytes);
    throttle->allowance -= bytes;
    throttle->urgent_left -= MIN(bytes, throttle->urgent_left);
    throttle->read_us = clock_steady_us();
    if (bytes == 0)
        give_back(throttle);
}

bool throttle_is_waiting(const struct throttle *throttle)
{
    return throttle && throttle->is_waiting;
}
