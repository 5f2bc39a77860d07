#include "base/net/reconnect.h"

#define FIRST_PAUSE_MS 25

static void on_resolved(void *context, const struct resolution *resolution)
{
    struct dialer *dialer = context;
    dialer->lookup = NULL;
    if (resolution->failure)
        dialer->on_failure(dialer, resolution->failure);
    else
        dialer->on_address(dialer,
                           &resolution->addresses[dialer->address_index % resolution->count]);
}

static void on_pause_over(UNUSED evutil_socket_t fd, UNUSED short events, void *context)
{
    struct dialer *dialer = context;
    dialer->lookup =
        resolver_lookup(dialer->resolver, dialer->host, dialer->port, on_resolved, dialer);
}

void dialer_start(struct dialer *dialer, struct loop *loop)
{
    dialer->timer = evtimer_new(loop_base(loop), on_pause_over, dialer);
    dialer->pause_ms = FIRST_PAUSE_MS;
    timer_start(dialer->timer, 0);
}

void dialer_note_success(struct dialer *dialer)
{
    dialer->pause_ms = 0;
}

void dialer_retry(struct dialer *dialer)
{
    if (dialer->pause_ms > 0)
        dialer->address_index++;
    dialer->pause_ms = MIN(dialer->pause_ms * 3 / 2 + FIRST_PAUSE_MS, dialer->max_pause_ms);
    timer_start(dialer->timer, dialer->pause_ms);
}

void dialer_stop(struct dialer *dialer)
{
    if (dialer->lookup)
        lookup_cancel(dialer->lookup);
    event_free(dialer->timer);
}
