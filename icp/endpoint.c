#include "icp/endpoint.h"

#include "base/clock.h"
#include "base/metrics/counters.h"
#include "base/net/socket.h"
#include "base/random.h"
#include "icp/datagram.h"
#include "icp/multicast.h"

#include <assert.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define DATAGRAMS_PER_TURN 256
#define STRANGER_SLOTS 1024
#define PROBE_INTERVAL_MS 1000
#define PROBE_URL SPAN("http://probe.spirula.invalid/")

struct icp_peer {
    struct address asked_at;
    struct resolution known_as;
    enum icp_health reported;
};

struct icp_endpoint {
    struct icp_options options;
    int fd;
    int group_fd; /* the same as `fd`, unless the group needs a socket of its own */
    struct address address;
    struct loop *loop;
    struct event *readable, *group_readable, *deadline, *probe_timer;
    int64_t deadline_us;
    struct icp_peer peers[ICP_MAX_PEERS];
    peer_set located;                /* those that have an address */
    peer_set recent_hits;            /* since the last probe */
    uint8_t denials[STRANGER_SLOTS]; /* sent, by a hash of the IP */
    struct icp_queries queries;
};

static enum icp_health health_of(const struct icp_queries *queries, int peer)
{
    if (queries->silent & PEER_BIT(peer))
        return ICP_SILENT;
    if (queries->denying & PEER_BIT(peer))
        return ICP_DENYING;
    return queries->far & PEER_BIT(peer) ? ICP_SLOW : ICP_UP;
}

/* Follows every change to the list of queries. */
static void settle(struct icp_endpoint *endpoint)
{
    int64_t now_us = clock_steady_us();
    int64_t next_us = icp_queries_expire(&endpoint->queries, now_us);
    if (next_us &&
        (next_us < endpoint->deadline_us || !evtimer_pending(endpoint->deadline, NULL))) {
        endpoint->deadline_us = next_us;
        timer_start(endpoint->deadline, (next_us - now_us + 999) / 1000);
    }
    for (peer_set peers = endpoint->located; peers;) {
        int peer = take_peer(&peers);
        enum icp_health health = health_of(&endpoint->queries, peer);
        if (health != endpoint->peers[peer].reported)
            endpoint->options.health_changed(endpoint->options.context, peer, health);
        endpoint->peers[peer].reported = health;
    }
}

/* A reply is always shorter than its query. */
static void send_reply(struct icp_endpoint *endpoint, struct icp_message query,
                       enum icp_opcode opcode, struct datagram_path *path)
{
    query.opcode = opcode;
    char datagram[ICP_MAX_SIZE];
    datagram_send(endpoint->fd, (struct span){datagram, icp_encode(&query, datagram)}, path);
}

static void answer_query(struct icp_endpoint *endpoint, struct icp_message query,
                         struct datagram_path *path)
{
    /* Squid ignores ERR and waits on, so a URL of a scheme that we lack gets a MISS. */
    if (!span_contains(query.url, SPAN(":"))) {
        count(COUNTER_ICP_ERRORS_SENT);
        send_reply(endpoint, query, ICP_ERR, path);
        return;
    }
    bool held = endpoint->options.holds(endpoint->options.context, query.url);
    count(held ? COUNTER_ICP_HITS_SENT : COUNTER_ICP_MISSES_SENT);
    send_reply(endpoint, query, held ? ICP_HIT : ICP_MISS, path);
}

/* The sender may be forged. So slots are shared and never reset, which bounds the denials of a
 * whole run, and a query to many is not denied by each. */
static void deny_query(struct icp_endpoint *endpoint, struct icp_message query,
                       struct datagram_path *path)
{
    char ip[ADDRESS_TEXT_SIZE];
    uint64_t hash = span_hash(span_of(address_format_ip(&path->remote, ip)));
    uint8_t *denials = &endpoint->denials[hash % STRANGER_SLOTS];
    if (path->to_many || *denials == ICP_DENIAL_LIMIT) {
        count(COUNTER_ICP_STRANGERS);
        return;
    }
    ++*denials;
    count(COUNTER_ICP_DENIALS_SENT);
    send_reply(endpoint, query, ICP_DENIED, path);
}

static void count_reply(enum icp_opcode opcode)
{
    if (opcode == ICP_HIT)
        count(COUNTER_ICP_HITS_RECEIVED);
    else if (opcode == ICP_DENIED)
        count(COUNTER_ICP_DENIALS_RECEIVED);
    else
        count(opcode == ICP_ERR ? COUNTER_ICP_ERRORS_RECEIVED : COUNTER_ICP_MISSES_RECEIVED);
}

static void take_reply(struct icp_endpoint *endpoint, const struct icp_message *reply,
                       const struct address *sender)
{
    for (peer_set peers = endpoint->located; peers;) {
        int peer = take_peer(&peers);
        if (address_equal(&endpoint->peers[peer].asked_at, sender) &&
            icp_queries_note_reply(&endpoint->queries, peer, reply, clock_steady_us())) {
            count_reply(reply->opcode);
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

static void take_query(struct icp_endpoint *endpoint, struct icp_message query,
                       struct datagram_path *path)
{
    bool is_own = path->to_many && icp_queries_recognises(&endpoint->queries, &query) &&
                  address_port(&path->remote) == address_port(&endpoint->address);
    if (is_own)
        return;
    if (is_peer(endpoint, &path->remote) ||
        networks_contain(&endpoint->options.allowed, &path->remote))
        answer_query(endpoint, query, path);
    else
        deny_query(endpoint, query, path);
}

static void take_datagram(struct icp_endpoint *endpoint, struct span datagram,
                          struct datagram_path *path)
{
    struct icp_message message;
    if (!icp_decode(datagram, &message))
        count(datagram.len > ICP_MAX_SIZE ? COUNTER_ICP_OVERSIZED : COUNTER_ICP_MALFORMED);
    else if (message.opcode == ICP_QUERY)
        take_query(endpoint, message, path);
    else if (message.opcode == ICP_SECHO || message.opcode == ICP_DECHO)
        count(COUNTER_ICP_UNSOLICITED); /* an echo only ever returns to its sender */
    else
        take_reply(endpoint, &message, &path->remote);
}

static void drain(struct icp_endpoint *endpoint, int fd)
{
    for (int i = 0; i < DATAGRAMS_PER_TURN; i++) {
        char datagram[ICP_MAX_SIZE + 1]; /* so that an oversized one cannot pass for whole */
        struct datagram_path path;
        ssize_t size = datagram_receive(fd, datagram, sizeof datagram, &path);
        if (size < 0)
            break;
        take_datagram(endpoint, (struct span){datagram, (size_t)size}, &path);
    }
}

/* The deadline leads here too: if this thread was held up, the replies may be waiting. */
static void receive(UNUSED evutil_socket_t fd, UNUSED short what, void *argument)
{
    struct icp_endpoint *endpoint = argument;
    drain(endpoint, endpoint->fd);
    settle(endpoint);
}

static void receive_from_group(evutil_socket_t fd, UNUSED short what, void *argument)
{
    drain(argument, fd);
}

static void send_to(struct icp_endpoint *endpoint, struct span query, struct address remote)
{
    count(COUNTER_ICP_QUERIES_SENT);
    datagram_send(endpoint->fd, query, &(struct datagram_path){.remote = remote});
}

static void send_query(struct icp_endpoint *endpoint, struct span url, peer_set peers,
                       struct icp_question *question)
{
    /* The list of queries may answer at once, and the question's URL goes with the answer. */
    char own_url[ICP_MAX_URL], datagram[ICP_MAX_SIZE];
    struct icp_message query = {.opcode = ICP_QUERY,
                                .url = {memcpy(own_url, url.at, url.len), url.len}};
    query.number =
        icp_queries_begin(&endpoint->queries, query.url, peers, question, clock_steady_us());
    struct span encoded = {datagram, icp_encode(&query, datagram)};
    peer_set members = endpoint->options.group_members;
    if (query.number && (peers & members))
        send_to(endpoint, encoded, endpoint->options.group);
    for (peers &= ~members; query.number && peers;)
        send_to(endpoint, encoded, endpoint->peers[take_peer(&peers)].asked_at);
    settle(endpoint);
}

static void ask(struct task *task)
{
    struct icp_question *question = CONTAINER_OF(task, struct icp_question, task);
    struct icp_endpoint *endpoint = question->endpoint;
    peer_set peers = question->peers & endpoint->located & ~endpoint->queries.denying;
    send_query(endpoint, question->url, peers, question);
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
    peer_set doubtful = icp_queries_left_out(&endpoint->queries) | endpoint->recent_hits;
    if (endpoint->options.probes_all)
        doubtful = endpoint->located;
    if (doubtful & endpoint->options.group_members) /* all of them will reply */
        doubtful |= endpoint->options.group_members & endpoint->located;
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
            endpoint->peers[peer].asked_at = resolution->addresses[i];
            endpoint->peers[peer].known_as = *resolution;
            endpoint->located |= PEER_BIT(peer);
            return true;
        }
    }
    return false;
}

void icp_forget_peer(struct icp_endpoint *endpoint, int peer)
{
    endpoint->located &= ~PEER_BIT(peer);
    endpoint->recent_hits &= ~PEER_BIT(peer);
    endpoint->peers[peer] = (struct icp_peer){0};
    icp_queries_forget_peer(&endpoint->queries, peer);
}

void icp_set_options(struct icp_endpoint *endpoint, const struct icp_options *options)
{
    endpoint->options = *options;
    icp_queries_set_waits(&endpoint->queries, options->min_wait_ms * 1000,
                          options->timeout_ms * 1000);
}

struct icp_endpoint *icp_endpoint_new(const struct icp_options *options, struct error *error)
{
    int fd = datagram_open(&options->listen, error);
    if (fd < 0)
        return NULL;
    bool has_group = options->group.any.sa_family != AF_UNSPEC;
    assert(has_group || !options->group_members);
    int group_fd = has_group ? multicast_join(fd, &options->group, options->group_ttl, error) : fd;
    if (group_fd < 0) {
        close(fd);
        return NULL;
    }
    struct icp_endpoint *endpoint = must_zalloc(sizeof *endpoint);
    endpoint->options = *options;
    endpoint->fd = fd;
    endpoint->group_fd = group_fd;
    endpoint->address = socket_local_address(fd);
    icp_queries_init(&endpoint->queries, options->min_wait_ms * 1000, options->timeout_ms * 1000,
                     (uint32_t)random_number());
    endpoint->loop = loop_new("icp");
    struct event_base *base = loop_base(endpoint->loop);
    endpoint->readable = event_new(base, fd, EV_READ | EV_PERSIST, receive, endpoint);
    endpoint->deadline = evtimer_new(base, receive, endpoint);
    endpoint->probe_timer = event_new(base, -1, EV_PERSIST, probe, endpoint);
    event_add(endpoint->readable, NULL);
    if (group_fd != fd) {
        endpoint->group_readable =
            event_new(base, group_fd, EV_READ | EV_PERSIST, receive_from_group, endpoint);
        event_add(endpoint->group_readable, NULL);
    }
    timer_start(endpoint->probe_timer, PROBE_INTERVAL_MS);
    return endpoint;
}

void icp_endpoint_free(struct icp_endpoint *endpoint)
{
    loop_stop(endpoint->loop);
    icp_queries_expire(&endpoint->queries, INT64_MAX);
    event_free(endpoint->readable);
    if (endpoint->group_readable) {
        event_free(endpoint->group_readable);
        close(endpoint->group_fd);
    }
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
