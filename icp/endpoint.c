#include "icp/endpoint.h"

#include "base/clock.h"
#include "base/counters.h"
#include "base/random.h"
#include "base/socket.h"
#include "icp/datagram.h"

#include <assert.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define DATAGRAMS_PER_TURN 256
#define PROBE_INTERVAL_MS 1000
#define PROBE_URL SPAN("http://probe.spirula.invalid/")

struct icp_peer {
    struct address asked_at;
    struct resolution known_as;
};

struct icp_endpoint {
    struct icp_options options;
    int fd;
    struct address address;
    struct loop *loop;
    struct event *readable, *deadline, *probe_timer;
    struct icp_peer peers[ICP_MAX_PEERS];
    peer_set located;         /* those that have an address */
    peer_set reported_silent; /* as `health_changed` last heard */
    peer_set recent_hits;     /* since the last probe */
    struct ledger ledger;
};

/* Takes the lowest member out of a set that has one. */
static int take_peer(peer_set *peers)
{
    int peer = __builtin_ctzll(*peers);
    *peers &= ~PEER_BIT(peer);
    return peer;
}

/* Follows every change to the ledger. */
static void settle(struct icp_endpoint *endpoint)
{
    int64_t now_us = clock_steady_us();
    int64_t next_us = ledger_expire(&endpoint->ledger, now_us);
    if (next_us && !evtimer_pending(endpoint->deadline, NULL))
        timer_start(endpoint->deadline, (next_us - now_us + 999) / 1000);

    peer_set silent = endpoint->ledger.silent;
    for (peer_set changed = silent ^ endpoint->reported_silent; changed;) {
        int peer = take_peer(&changed);
        endpoint->options.health_changed(endpoint->options.context, peer, silent & PEER_BIT(peer));
    }
    endpoint->reported_silent = silent;
}

static void answer_query(struct icp_endpoint *endpoint, struct icp_message message,
                         struct datagram_path *path)
{
    bool held = endpoint->options.holds(endpoint->options.context, message.url);
    count(held ? COUNTER_ICP_HITS_SENT : COUNTER_ICP_MISSES_SENT);
    message.opcode = held ? ICP_HIT : ICP_MISS;
    char datagram[ICP_MAX_SIZE];
    datagram_send(endpoint->fd, (struct span){datagram, icp_encode(&message, datagram)}, path);
}

static void take_reply(struct icp_endpoint *endpoint, const struct icp_message *reply,
                       const struct address *sender)
{
    for (peer_set peers = endpoint->located; peers;) {
        int peer = take_peer(&peers);
        if (address_equal(&endpoint->peers[peer].asked_at, sender) &&
            ledger_note_reply(&endpoint->ledger, peer, reply, clock_steady_us())) {
            count(reply->opcode == ICP_HIT ? COUNTER_ICP_HITS_RECEIVED
                                           : COUNTER_ICP_MISSES_RECEIVED);
            if (reply->opcode == ICP_HIT)
                endpoint->recent_hits |= PEER_BIT(peer);
            return;
        }
    }
    count(COUNTER_ICP_UNSOLICITED);
}

static bool is_peer(const struct icp_endpoint *endpoint, const struct address *sender)
{
    for (peer_set peers = endpoint->located; peers;) {
        const struct resolution *known_as = &endpoint->peers[take_peer(&peers)].known_as;
        for (size_t i = 0; i < known_as->count; i++)
            if (address_same_ip(&known_as->addresses[i], sender))
                return true;
    }
    return false;
}

/* The deadline leads here too: if this thread was held up, the replies may be waiting. */
static void receive(UNUSED evutil_socket_t fd, UNUSED short what, void *argument)
{
    struct icp_endpoint *endpoint = argument;
    for (int i = 0; i < DATAGRAMS_PER_TURN; i++) {
        char datagram[ICP_MAX_SIZE + 1]; /* so that an oversized one cannot pass for whole */
        struct datagram_path path;
        ssize_t size = datagram_receive(endpoint->fd, datagram, sizeof datagram, &path);
        if (size < 0)
            break;
        struct icp_message message;
        if (!is_peer(endpoint, &path.remote))
            count(COUNTER_ICP_STRANGERS); /* no DENIED: it could be aimed at a forged sender */
        else if (!icp_decode((struct span){datagram, (size_t)size}, &message))
            count(COUNTER_ICP_MALFORMED);
        else if (message.opcode == ICP_QUERY)
            answer_query(endpoint, message, &path);
        else
            take_reply(endpoint, &message, &path.remote);
    }
    settle(endpoint);
}

static void send_query(struct icp_endpoint *endpoint, struct span url, peer_set peers,
                       struct icp_question *question)
{
    /* The ledger may answer at once, and the question's URL goes with the answer. */
    char own_url[ICP_MAX_URL], datagram[ICP_MAX_SIZE];
    struct icp_message query = {.opcode = ICP_QUERY,
                                .url = {memcpy(own_url, url.at, url.len), url.len}};
    query.number = ledger_open(&endpoint->ledger, query.url, peers, question, clock_steady_us());
    struct span encoded = {datagram, icp_encode(&query, datagram)};
    while (query.number && peers) {
        count(COUNTER_ICP_QUERIES_SENT);
        struct datagram_path path = {.remote = endpoint->peers[take_peer(&peers)].asked_at};
        datagram_send(endpoint->fd, encoded, &path);
    }
    settle(endpoint);
}

static void ask(struct task *task)
{
    struct icp_question *question = CONTAINER_OF(task, struct icp_question, task);
    struct icp_endpoint *endpoint = question->endpoint;
    send_query(endpoint, question->url, question->peers & endpoint->located, question);
}

void icp_ask(struct icp_endpoint *endpoint, struct icp_question *question)
{
    assert(icp_url_fits(question->url));
    question->endpoint = endpoint;
    question->task.run = ask;
    loop_post(endpoint->loop, &question->task);
}

/* With no other traffic, this finds a peer that is back, and one that hung after saying HIT. */
static void probe(UNUSED evutil_socket_t fd, UNUSED short what, void *argument)
{
    struct icp_endpoint *endpoint = argument;
    peer_set doubtful = endpoint->ledger.silent | endpoint->recent_hits;
    endpoint->recent_hits = 0;
    if (doubtful)
        send_query(endpoint, PROBE_URL, doubtful, NULL);
}

static bool can_reach(const struct address *local, const struct address *remote)
{
    return local->any.sa_family == remote->any.sa_family ||
           (local->any.sa_family == AF_INET6 && IN6_IS_ADDR_UNSPECIFIED(&local->v6.sin6_addr));
}

bool icp_set_peer(struct icp_endpoint *endpoint, int peer, const struct resolution *resolution)
{
    assert(peer >= 0 && peer < ICP_MAX_PEERS);
    for (size_t i = 0; i < resolution->count; i++) {
        if (can_reach(&endpoint->address, &resolution->addresses[i])) {
            endpoint->peers[peer] = (struct icp_peer){resolution->addresses[i], *resolution};
            endpoint->located |= PEER_BIT(peer);
            return true;
        }
    }
    return false;
}

struct icp_endpoint *icp_endpoint_new(const struct icp_options *options, struct error *error)
{
    int fd = datagram_open(&options->listen, error);
    if (fd < 0)
        return NULL;
    struct icp_endpoint *endpoint = must_zalloc(sizeof *endpoint);
    endpoint->options = *options;
    endpoint->fd = fd;
    endpoint->address = socket_local_address(fd);
    ledger_init(&endpoint->ledger, options->timeout_ms * 1000, (uint32_t)random_number());
    endpoint->loop = loop_new("icp");
    struct event_base *base = loop_base(endpoint->loop);
    endpoint->readable = event_new(base, fd, EV_READ | EV_PERSIST, receive, endpoint);
    endpoint->deadline = evtimer_new(base, receive, endpoint);
    endpoint->probe_timer = event_new(base, -1, EV_PERSIST, probe, endpoint);
    event_add(endpoint->readable, NULL);
    timer_start(endpoint->probe_timer, PROBE_INTERVAL_MS);
    return endpoint;
}

void icp_endpoint_free(struct icp_endpoint *endpoint)
{
    loop_stop(endpoint->loop);
    ledger_expire(&endpoint->ledger, INT64_MAX);
    event_free(endpoint->readable);
    event_free(endpoint->deadline);
    event_free(endpoint->probe_timer);
    loop_free(endpoint->loop);
    close(endpoint->fd);
    free(endpoint);
}

struct loop *icp_endpoint_loop(struct icp_endpoint *endpoint)
{
    return endpoint->loop;
}

struct address icp_endpoint_address(const struct icp_endpoint *endpoint)
{
    return endpoint->address;
}
