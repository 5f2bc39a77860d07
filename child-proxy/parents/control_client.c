#include "child-proxy/parents/control_client.h"

#include "base/clock.h"
#include "base/digest.h"
#include "base/log.h"
#include "base/net/reconnect.h"
#include "base/net/socket.h"
#include "base/random.h"
#include "child-proxy/iscsi/lun.h"
#include "proxy/control/channel.h"
#include "proxy/control/uses.h"

#include <pthread.h>
#include <stdlib.h>
#include <string.h>

#define MAX_LAYOUT_BYTES (8 * KIB) /* in one report */
#define REPORT_INTERVAL_MS 200
#define REPORTS_PER_PING 5
#define SILENCE_MS 3000
#define MAX_PAUSE_MS 1000
#define TOKEN_KEY_LIFE_MS 600000

struct control_client {
    struct control_client_parts parts;
    struct reconnector reconnector;
    struct channel *channel;
    bool open;
    bool was_ever_open;
    struct event *timer;
    unsigned ticks;
    uint64_t acknowledged;
    struct error logged; /* the failure last logged, so that a lasting one is logged once */
    pthread_mutex_t hits_lock;
    struct text hits;    /* as a report's data */
    struct text layouts; /* likewise, and under the same lock */
    struct use_queue uses;
    char token_key[DIGEST_SIZE];
    int64_t token_key_expiry_ms;
};

/* With no session the read could only fail, and the first login brings a refresh of its own. */
static void refresh(struct control_client *client)
{
    if (lun_sessions_up(client->parts.device) > 0)
        replica_refresh(client->parts.replica);
}

static void send_ping(struct control_client *client)
{
    channel_send(
        client->channel,
        &(struct control_message){.type = CONTROL_PING, .ping_ms = (uint64_t)clock_steady_ms()});
}

static void send_report(struct control_client *client)
{
    pthread_mutex_lock(&client->hits_lock);
    struct text hits = client->hits;
    struct text layouts = client->layouts;
    client->hits = client->layouts = (struct text){0};
    pthread_mutex_unlock(&client->hits_lock);

    if (layouts.len)
        channel_send(client->channel, &(struct control_message){.type = CONTROL_LAYOUTS,
                                                                .data = text_span(&layouts)});
    text_free(&layouts);
    struct control_message report = {.type = CONTROL_REPORT,
                                     .sequence = replica_sequence(client->parts.replica),
                                     .data = text_span(&hits)};
    if ((hits.len > 0 || report.sequence != client->acknowledged) &&
        channel_send(client->channel, &report))
        client->acknowledged = report.sequence;
    text_free(&hits);
}

static uint64_t token_for(const struct control_client *client, uint64_t user)
{
    struct span parts[] = {{client->token_key, sizeof client->token_key},
                           {(const char *)&user, sizeof user}};
    uint8_t digest[DIGEST_SIZE];
    digest_of_parts(parts, COUNT_OF(parts), digest);
    uint64_t token;
    memcpy(&token, digest, sizeof token);
    return token;
}

/* Uses that cannot go now are dropped. */
static void send_uses(struct control_client *client)
{
    struct use uses[USE_QUEUE_LIMIT];
    size_t use_count = use_queue_take(&client->uses, uses);
    if (use_count == 0 || !client->open)
        return;
    int64_t now_ms = clock_steady_ms();
    if (now_ms >= client->token_key_expiry_ms) {
        random_fill(client->token_key, sizeof client->token_key);
        client->token_key_expiry_ms = now_ms + TOKEN_KEY_LIFE_MS;
    }
    struct text data = {0};
    for (size_t i = 0; i < use_count; i++) {
        uses[i].client = token_for(client, uses[i].client);
        use_encode(&data, &uses[i], now_ms);
    }
    channel_send(client->channel,
                 &(struct control_message){.type = CONTROL_USES, .data = text_span(&data)});
    text_free(&data);
}

static void on_tick(UNUSED evutil_socket_t fd, UNUSED short events, void *context)
{
    struct control_client *client = context;
    timer_start(client->timer, REPORT_INTERVAL_MS);
    if (client->open)
        send_report(client);
    send_uses(client);
    /* The most, because a rate that other traffic has held down would slow misses for nothing. */
    struct peer *peer = &client->parts.health->peer;
    peer->link_rate = MAX(peer->link_rate, lun_rate(client->parts.device));
    purge_follower_settle(client->parts.follower);
    if (++client->ticks % REPORTS_PER_PING != 0)
        return;
    if (client->open)
        send_ping(client);
    else
        refresh(client);
}

static void on_open(void *context)
{
    struct control_client *client = context;
    log_info("parent %s: the control channel is up", client->parts.parent->title);
    client->open = client->was_ever_open = true;
    client->acknowledged = 0;
    client->logged.text[0] = '\0';
    reconnector_note_success(&client->reconnector);
    parent_health_set_alive(client->parts.health, true);
    purge_follower_set_channel(client->parts.follower, client->channel);
    parent_clock_doubt(client->parts.clock);
    send_ping(client);
    /* A parent that has restarted may have another store at the very same sequence. */
    if (replica_is_loaded(client->parts.replica))
        refresh(client);
}

static void take_pong(struct control_client *client, const struct control_message *pong)
{
    struct replica *replica = client->parts.replica;
    parent_clock_measure(client->parts.clock, (int64_t)pong->ping_ms, (int64_t)pong->clock_ms,
                         clock_steady_ms());
    uint64_t now_ms = (uint64_t)clock_steady_ms();
    if (pong->ping_ms <= now_ms)
        client->parts.health->round_trip_ms = MAX((int64_t)(now_ms - pong->ping_ms), 1);
    if (!replica_is_loaded(replica) || pong->sequence != replica_sequence(replica))
        refresh(client);
}

static void on_message(void *context, const struct control_message *message)
{
    struct control_client *client = context;
    if (message->type == CONTROL_PONG)
        take_pong(client, message);
    else if (message->type == CONTROL_BATCH)
        replica_offer(client->parts.replica, message->data);
    purge_follower_on_message(client->parts.follower, message);
}

/* A control port that was never reached says nothing of the proxy, as a firewall may close just
 * that one. A refusal shows that the parent is alive. */
static void judge_parent(struct control_client *client, enum channel_end end)
{
    if (end == CHANNEL_REFUSED)
        client->was_ever_open = false;
    bool dead = end == CHANNEL_SILENT || client->was_ever_open;
    if (dead != client->parts.health->peer.unresponsive)
        parent_health_set_alive(client->parts.health, !dead);
}

static void on_end(void *context, enum channel_end end, const char *cause)
{
    struct control_client *client = context;
    client->channel = NULL;
    client->open = false;
    purge_follower_set_channel(client->parts.follower, NULL);
    judge_parent(client, end);
    reconnector_retry(&client->reconnector);
    if (strcmp(cause, client->logged.text) == 0)
        return;
    fail(&client->logged, "%s", cause);
    log_warning("parent %s: no control channel on port %u: %s", client->parts.parent->title,
                client->parts.parent->control_port, cause);
}

static void on_dial_failure(struct reconnector *reconnector, const char *cause)
{
    on_end(CONTAINER_OF(reconnector, struct control_client, reconnector), CHANNEL_BROKEN, cause);
}

static void on_address(struct reconnector *reconnector, const struct address *address)
{
    static const struct channel_events events = {on_open, on_message, on_end};
    struct control_client *client = CONTAINER_OF(reconnector, struct control_client, reconnector);
    struct error error;
    int fd = socket_connect(address, &error);
    if (fd < 0) {
        on_dial_failure(reconnector, error.text);
        return;
    }
    struct channel_options options = {.loop = client->parts.loop,
                                      .role = ROLE_CHILD,
                                      .secret = client->parts.secret,
                                      .name = client->parts.config->name,
                                      .silence_ms = SILENCE_MS,
                                      .events = &events,
                                      .context = client};
    client->channel = channel_new(&options, fd, address);
}

struct control_client *control_client_new(const struct control_client_parts *parts)
{
    struct control_client *client = must_zalloc(sizeof *client);
    client->parts = *parts;
    pthread_mutex_init(&client->hits_lock, NULL);
    use_queue_init(&client->uses);
    client->timer = evtimer_new(loop_base(parts->loop), on_tick, client);
    timer_start(client->timer, REPORT_INTERVAL_MS);
    client->reconnector = (struct reconnector){.resolver = resolver_new(parts->loop, parts->config),
                                               .host = parts->parent->title,
                                               .port = parts->parent->control_port,
                                               .max_pause_ms = MAX_PAUSE_MS,
                                               .on_address = on_address,
                                               .on_failure = on_dial_failure};
    reconnector_start(&client->reconnector, parts->loop);
    return client;
}

void control_client_free(struct control_client *client)
{
    purge_follower_set_channel(client->parts.follower, NULL);
    if (client->channel)
        channel_close(client->channel);
    reconnector_stop(&client->reconnector);
    resolver_free(client->reconnector.resolver);
    event_free(client->timer);
    text_free(&client->hits);
    text_free(&client->layouts);
    pthread_mutex_destroy(&client->hits_lock);
    use_queue_free(&client->uses);
    free(client);
}

struct use_observer *control_client_use_observer(struct control_client *client)
{
    return &client->uses.observer;
}

const char *control_client_failure(const struct control_client *client)
{
    return client->logged.text;
}

bool control_client_is_open(const struct control_client *client)
{
    return client->open;
}

void control_client_note_hit(struct control_client *client, uint64_t id)
{
    pthread_mutex_lock(&client->hits_lock);
    if (client->hits.len < CONTROL_MAX_HITS * sizeof id)
        control_add_number(&client->hits, id);
    pthread_mutex_unlock(&client->hits_lock);
}

void control_client_note_layout(struct control_client *client, uint64_t id, struct span note)
{
    pthread_mutex_lock(&client->hits_lock);
    if (client->layouts.len < MAX_LAYOUT_BYTES) {
        control_add_number(&client->layouts, id);
        text_add(&client->layouts, note);
    }
    pthread_mutex_unlock(&client->hits_lock);
}
