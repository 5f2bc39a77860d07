#include "base/net/reconnect.h"

#define FIRST_PAUSE_MS 25

static void on_resolved(void *context, const struct resolution *resolution)
{
    struct reconnector *reconnector = context;
    reconnector->lookup = NULL;
    if (resolution->failure)
        reconnector->on_failure(reconnector, resolution->failure);
    else
        reconnector->on_address(
            reconnector, &resolution->addresses[reconnector->address_index % resolution->count]);
}

static void on_pause_over(UNUSED evutil_socket_t fd, UNUSED short events, void *context)
{
    struct reconnector *reconnector = context;
    reconnector->lookup = resolver_lookup(reconnector->resolver, reconnector->host,
                                          reconnector->port, on_resolved, reconnector);
}

void reconnector_start(struct reconnector *reconnector, struct loop *loop)
{
    reconnector->timer = evtimer_new(loop_base(loop), on_pause_over, reconnector);
    reconnector->pause_ms = FIRST_PAUSE_MS;
    timer_start(reconnector->timer, 0);
}

void reconnector_note_success(struct reconnector *reconnector)
{
    reconnector->pause_ms = 0;
}

void reconnector_retry(struct reconnector *reconnector)
{
    if (reconnector->pause_ms > 0)
        reconnector->address_index++;
    reconnector->pause_ms =
        MIN(reconnector->pause_ms * 3 / 2 + FIRST_PAUSE_MS, reconnector->max_pause_ms);
    timer_start(reconnector->timer, reconnector->pause_ms);
}

void reconnector_stop(struct reconnector *reconnector)
{
    if (reconnector->lookup)
        lookup_cancel(reconnector->lookup);
    event_free(reconnector->timer);
}
