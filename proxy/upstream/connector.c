#include "proxy/upstream/connector.h"

#include "base/metrics/counters.h"
#include "base/log.h"
#include "base/net/resolver.h"
#include "base/net/socket.h"
#include "proxy/upstream/destination.h"
#include "proxy/net/psk.h"
#include "proxy/net/tls.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define NEXT_ADDRESS_MS 250 /* RFC 8305 */

struct attempt {
    struct dial *dial;
    struct address address;
    struct event *outcome; /* owns the socket; NULL unless connecting */
};

struct dial {
    struct upstreams *upstreams;
    const struct hop *hop;
    const struct dial_events *events;
    void *context;
    struct lookup *lookup;
    struct attempt attempts[RESOLVER_MAX_ADDRESSES];
    size_t count, started, failed;
    struct event *next_timer;
    struct stream *stream; /* during the handshake */
    struct error reason;   /* for the latest failure */
};

static int take_socket(struct attempt *attempt)
{
    int fd = event_get_fd(attempt->outcome);
    event_free(attempt->outcome);
    attempt->outcome = NULL;
    return fd;
}

static void stop_attempts(struct dial *dial)
{
    event_del(dial->next_timer);
    for (size_t i = 0; i < dial->started; i++)
        if (dial->attempts[i].outcome)
            close(take_socket(&dial->attempts[i]));
}

void dial_cancel(struct dial *dial)
{
    if (dial->lookup)
        lookup_cancel(dial->lookup);
    if (dial->stream)
        stream_close(dial->stream);
    stop_attempts(dial);
    event_free(dial->next_timer);
    free(dial);
}

static void give_up(struct dial *dial, enum exchange_failure failure)
{
    const struct dial_events *events = dial->events;
    void *context = dial->context;
    struct error reason = dial->reason;
    dial_cancel(dial);
    events->on_failure(context, failure, reason.text);
}

static void succeed(struct dial *dial, struct stream *stream)
{
    const struct dial_events *events = dial->events;
    void *context = dial->context;
    dial->stream = NULL;
    dial_cancel(dial);
    count(COUNTER_UPSTREAM_OPENED);
    events->on_connected(context, stream);
}

static void publish_failure(const struct hop *hop, const char *cause)
{
    if (hop->handshake_failure && atomic_exchange(hop->handshake_failure, cause) != cause)
        log_warning("parent %s: no HTTP on port %u: %s", hop->host.at, hop->port, cause);
}

static void continue_handshake(void *context, short events UNUSED)
{
    struct dial *dial = context;
    int result = stream_handshake(dial->stream);
    if (result == STREAM_FAILED) {
        publish_failure(dial->hop, stream_failure(dial->stream));
        fail(&dial->reason, "the TLS handshake failed: %s", stream_failure(dial->stream));
        give_up(dial, EXCHANGE_UNREACHABLE);
    } else if (result != STREAM_AGAIN) {
        succeed(dial, dial->stream);
    }
}

static void use_socket(struct dial *dial, int fd, const struct address *address)
{
    stop_attempts(dial);
    if (!dial->hop->secure && !dial->hop->keyed) {
        succeed(dial, stream_new(dial->upstreams->loop, fd, NULL, address));
        return;
    }
    SSL *session = dial->hop->keyed ? psk_session(dial->upstreams->keyed_tls)
                                    : tls_client_session(dial->upstreams->tls, dial->hop->host.at);
    dial->stream = stream_new(dial->upstreams->loop, fd, session, address);
    stream_set_handler(dial->stream, continue_handshake, dial);
    stream_watch_read(dial->stream, true);
    continue_handshake(dial, 0);
}

static void try_next_address(struct dial *dial);

static void on_outcome(evutil_socket_t fd, short events UNUSED, void *argument)
{
    struct attempt *attempt = argument;
    struct dial *dial = attempt->dial;
    int problem = 0;
    socklen_t size = sizeof problem;
    if (getsockopt(fd, SOL_SOCKET, SO_ERROR, &problem, &size) != 0)
        problem = errno;
    if (problem == 0) {
        use_socket(dial, take_socket(attempt), &attempt->address);
        return;
    }
    close(take_socket(attempt));
    char text[ADDRESS_TEXT_SIZE];
    fail(&dial->reason, "cannot connect to %s: %s", address_format(&attempt->address, text),
         strerror(problem));
    dial->failed++;
    try_next_address(dial);
}

static void try_next_address(struct dial *dial)
{
    while (dial->started < dial->count) {
        struct attempt *attempt = &dial->attempts[dial->started++];
        int fd = socket_connect(&attempt->address, &dial->reason);
        if (fd >= 0) {
            attempt->outcome =
                event_new(loop_base(dial->upstreams->loop), fd, EV_WRITE, on_outcome, attempt);
            event_add(attempt->outcome, NULL);
            timer_start(dial->next_timer, NEXT_ADDRESS_MS);
            return;
        }
        dial->failed++;
    }
    if (dial->failed == dial->count)
        give_up(dial, EXCHANGE_UNREACHABLE);
}

static void on_next_timer(evutil_socket_t fd UNUSED, short events UNUSED, void *argument)
{
    try_next_address(argument);
}

/* Takes turns between IPv4 and IPv6, so that a broken family costs one wait and not several. */
static void alternate_families(struct attempt *attempts, size_t total)
{
    for (size_t i = 1; i < total; i++) {
        size_t other = i;
        while (other < total &&
               attempts[other].address.any.sa_family == attempts[i - 1].address.any.sa_family)
            other++;
        if (other == total)
            return;
        struct attempt moved = attempts[other];
        memmove(&attempts[i + 1], &attempts[i], (other - i) * sizeof *attempts);
        attempts[i] = moved;
    }
}

static void on_resolved(void *context, const struct resolution *resolution)
{
    struct dial *dial = context;
    dial->lookup = NULL;
    if (resolution->failure) {
        fail(&dial->reason, "cannot resolve the name: %s", resolution->failure);
        give_up(dial, EXCHANGE_UNREACHABLE);
        return;
    }
    enum destination_use use = dial->hop->tunnel ? DESTINATION_TUNNEL : DESTINATION_HTTP;
    for (size_t i = 0; i < resolution->count; i++) {
        const struct address *address = &resolution->addresses[i];
        if (dial->hop->trusted ||
            destination_allows_address(dial->upstreams->config, address, use, &dial->reason))
            dial->attempts[dial->count++] = (struct attempt){.dial = dial, .address = *address};
    }
    if (dial->count == 0) {
        give_up(dial, EXCHANGE_FORBIDDEN);
        return;
    }
    alternate_families(dial->attempts, dial->count);
    try_next_address(dial);
}

struct dial *dial_start(struct upstreams *upstreams, const struct hop *hop,
                        const struct dial_events *events, void *context)
{
    struct dial *dial = must_alloc(sizeof *dial);
    *dial = (struct dial){.upstreams = upstreams, .hop = hop, .events = events, .context = context};
    dial->next_timer = evtimer_new(loop_base(upstreams->loop), on_next_timer, dial);
    dial->lookup = resolver_lookup(upstreams->resolver, hop->host.at, hop->port, on_resolved, dial);
    return dial;
}

const char *dial_activity(const struct dial *dial)
{
    if (dial->lookup)
        return "resolving the name";
    return dial->stream ? "waiting for the TLS handshake" : "connecting";
}
