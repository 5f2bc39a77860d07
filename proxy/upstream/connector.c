#include "proxy/upstream/connector.h"

#include "base/log.h"
#include "base/metrics/counters.h"
#include "base/net/resolver.h"
#include "base/net/socket.h"
#include "proxy/net/psk.h"
#include "proxy/net/tls.h"
#include "proxy/upstream/destination.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define NEXT_ADDRESS_MS 250 /* RFC 8305 */

struct connect_attempt {
    struct connector *connector;
    struct address address;
    struct event *outcome; /* owns the socket; NULL unless connecting */
};

struct connector {
    struct upstreams *upstreams;
    const struct hop *hop;
    const struct connector_events *events;
    void *context;
    struct lookup *lookup;
    struct connect_attempt attempts[RESOLVER_MAX_ADDRESSES];
    size_t count, started, failed;
    struct event *next_timer;
    struct stream *stream; /* during the handshake */
    struct error reason;   /* for the latest failure */
};

static int take_socket(struct connect_attempt *attempt)
{
    int fd = event_get_fd(attempt->outcome);
    event_free(attempt->outcome);
    attempt->outcome = NULL;
    return fd;
}

static void stop_attempts(struct connector *connector)
{
    event_del(connector->next_timer);
    for (size_t i = 0; i < connector->started; i++)
        if (connector->attempts[i].outcome)
            close(take_socket(&connector->attempts[i]));
}

void connector_cancel(struct connector *connector)
{
    if (connector->lookup)
        lookup_cancel(connector->lookup);
    if (connector->stream)
        stream_close(connector->stream);
    stop_attempts(connector);
    event_free(connector->next_timer);
    free(connector);
}

static void give_up(struct connector *connector, enum exchange_failure failure)
{
    const struct connector_events *events = connector->events;
    void *context = connector->context;
    struct error reason = connector->reason;
    connector_cancel(connector);
    events->on_failure(context, failure, reason.text);
}

static void succeed(struct connector *connector, struct stream *stream)
{
    const struct connector_events *events = connector->events;
    void *context = connector->context;
    connector->stream = NULL;
    connector_cancel(connector);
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
    struct connector *connector = context;
    int result = stream_handshake(connector->stream);
    if (result == STREAM_FAILED) {
        publish_failure(connector->hop, stream_failure(connector->stream));
        fail(&connector->reason, "the TLS handshake failed: %s", stream_failure(connector->stream));
        give_up(connector, EXCHANGE_UNREACHABLE);
    } else if (result != STREAM_AGAIN) {
        succeed(connector, connector->stream);
    }
}

static void use_socket(struct connector *connector, int fd, const struct address *address)
{
    stop_attempts(connector);
    if (!connector->hop->secure && !connector->hop->keyed) {
        succeed(connector, stream_new(connector->upstreams->loop, fd, NULL, address));
        return;
    }
    SSL *session = connector->hop->keyed
                       ? psk_session(connector->upstreams->keyed_tls)
                       : tls_client_session(connector->upstreams->tls, connector->hop->host.at);
    connector->stream = stream_new(connector->upstreams->loop, fd, session, address);
    stream_set_handler(connector->stream, continue_handshake, connector);
    stream_watch_read(connector->stream, true);
    continue_handshake(connector, 0);
}

static void try_next_address(struct connector *connector);

static void on_outcome(evutil_socket_t fd, short events UNUSED, void *argument)
{
    struct connect_attempt *attempt = argument;
    struct connector *connector = attempt->connector;
    int problem = 0;
    socklen_t size = sizeof problem;
    if (getsockopt(fd, SOL_SOCKET, SO_ERROR, &problem, &size) != 0)
        problem = errno;
    if (problem == 0) {
        use_socket(connector, take_socket(attempt), &attempt->address);
        return;
    }
    close(take_socket(attempt));
    char text[ADDRESS_TEXT_SIZE];
    fail(&connector->reason, "cannot connect to %s: %s", address_format(&attempt->address, text),
         strerror(problem));
    connector->failed++;
    try_next_address(connector);
}

static void try_next_address(struct connector *connector)
{
    while (connector->started < connector->count) {
        struct connect_attempt *attempt = &connector->attempts[connector->started++];
        int fd = socket_connect(&attempt->address, &connector->reason);
        if (fd >= 0) {
            attempt->outcome =
                event_new(loop_base(connector->upstreams->loop), fd, EV_WRITE, on_outcome, attempt);
            event_add(attempt->outcome, NULL);
            timer_start(connector->next_timer, NEXT_ADDRESS_MS);
            return;
        }
        connector->failed++;
    }
    if (connector->failed == connector->count)
        give_up(connector, EXCHANGE_UNREACHABLE);
}

static void on_next_timer(evutil_socket_t fd UNUSED, short events UNUSED, void *argument)
{
    try_next_address(argument);
}

/* Takes turns between IPv4 and IPv6, so that a broken family costs one wait and not several. */
static void alternate_families(struct connect_attempt *attempts, size_t total)
{
    for (size_t i = 1; i < total; i++) {
        size_t other = i;
        while (other < total &&
               attempts[other].address.any.sa_family == attempts[i - 1].address.any.sa_family)
            other++;
        if (other == total)
            return;
        struct connect_attempt moved = attempts[other];
        memmove(&attempts[i + 1], &attempts[i], (other - i) * sizeof *attempts);
        attempts[i] = moved;
    }
}

static void on_resolved(void *context, const struct resolution *resolution)
{
    struct connector *connector = context;
    connector->lookup = NULL;
    if (resolution->failure) {
        fail(&connector->reason, "cannot resolve the name: %s", resolution->failure);
        give_up(connector, EXCHANGE_UNREACHABLE);
        return;
    }
    enum destination_use use = connector->hop->tunnel ? DESTINATION_TUNNEL : DESTINATION_HTTP;
    for (size_t i = 0; i < resolution->count; i++) {
        const struct address *address = &resolution->addresses[i];
        if (connector->hop->trusted || destination_allows_address(connector->upstreams->config,
                                                                  address, use, &connector->reason))
            connector->attempts[connector->count++] =
                (struct connect_attempt){.connector = connector, .address = *address};
    }
    if (connector->count == 0) {
        give_up(connector, EXCHANGE_FORBIDDEN);
        return;
    }
    alternate_families(connector->attempts, connector->count);
    try_next_address(connector);
}

struct connector *connector_start(struct upstreams *upstreams, const struct hop *hop,
                                  const struct connector_events *events, void *context)
{
    struct connector *connector = must_alloc(sizeof *connector);
    *connector = (struct connector){
        .upstreams = upstreams, .hop = hop, .events = events, .context = context};
    connector->next_timer = evtimer_new(loop_base(upstreams->loop), on_next_timer, connector);
    connector->lookup =
        resolver_lookup(upstreams->resolver, hop->host.at, hop->port, on_resolved, connector);
    return connector;
}

const char *connector_activity(const struct connector *connector)
{
    if (connector->lookup)
        return "resolving the name";
    return connector->stream ? "waiting for the TLS handshake" : "connecting";
}
