#include "parent-target/children.h"

#include "base/clock.h"
#include "base/log.h"
#include "base/metrics/counters.h"
#include "base/net/socket.h"
#include "parent-target/volume_leases.h"
#include "proxy/control/uses.h"
#include "proxy/net/psk.h"
#include "proxy/storage/layout.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/queue.h>
#include <unistd.h>

#define MAX_CHILDREN 1024
#define SILENCE_MS 10000
#define MAX_POSTED_BYTES (8 * MIB)
#define ACCEPT_PAUSE_MS 100
#define REFUSAL_LOG_INTERVAL_MS 1000

struct child {
    LIST_ENTRY(child) link;
    struct children *all;
    struct channel *channel;
    struct address remote;
    char address[ADDRESS_TEXT_SIZE];
    struct holder *holder; /* NULL until it has proved itself */
    uint64_t acknowledged;
    uint64_t hits;
};

struct children {
    struct network_list allowed;
    struct secret secret;
    struct store *store;
    struct use_observer *uses;
    struct loop *loop;
    struct volume_leases *holders;
    struct event *listener;
    struct event *accept_pause;
    LIST_HEAD(, child) list;
    size_t count;
    int64_t next_refusal_log_ms;
    /* Pongs announce only batches that were pushed or dropped. Announcing one that is still on its
     * way here would make children read it from the LUN. */
    uint64_t pushed_sequence;
    _Atomic uint64_t dropped_sequence;
    atomic_size_t posted_bytes;
};

struct posted_batch {
    struct task task;
    struct children *all;
    uint64_t sequence;
    struct bytes bytes;
};

static void push_batch(struct task *task)
{
    struct posted_batch *batch = CONTAINER_OF(task, struct posted_batch, task);
    struct control_message message = {.type = CONTROL_BATCH, .data = bytes_span(batch->bytes)};
    struct child *child;
    LIST_FOREACH (child, &batch->all->list, link)
        if (child->holder && !channel_send(child->channel, &message))
            count(COUNTER_CONTROL_DROPPED_BATCHES);
    batch->all->pushed_sequence = batch->sequence;
    batch->all->posted_bytes -= batch->bytes.len;
    bytes_release(&batch->bytes);
    free(batch);
}

/* On the store's thread. */
static void on_journal(void *context, uint64_t sequence, struct span bytes)
{
    struct children *all = context;
    if (all->posted_bytes + bytes.len > MAX_POSTED_BYTES) {
        all->dropped_sequence = sequence;
        count(COUNTER_CONTROL_DROPPED_BATCHES);
        return;
    }
    all->posted_bytes += bytes.len;
    struct posted_batch *batch = must_alloc(sizeof *batch);
    *batch = (struct posted_batch){{.run = push_batch}, all, sequence, bytes_copy(bytes)};
    loop_post(all->loop, &batch->task);
}

static void answer_ping(struct child *child, uint64_t ping_ms)
{
    uint64_t dropped_sequence = child->all->dropped_sequence;
    struct text lease = {0};
    holder_grant(child->holder, &lease);
    channel_send(child->channel, &(struct control_message){
                                     .type = CONTROL_PONG,
                                     .ping_ms = ping_ms,
                                     .clock_ms = (uint64_t)clock_steady_ms(),
                                     .sequence = MAX(child->all->pushed_sequence, dropped_sequence),
                                     .data = text_span(&lease),
                                 });
    text_free(&lease);
}

static void take_report(struct child *child, const struct control_message *report)
{
    uint64_t ids[CONTROL_MAX_HITS];
    size_t id_count = 0;
    struct span rest = report->data;
    while (id_count < COUNT_OF(ids) && control_take_number(&rest, &ids[id_count]))
        id_count++;
    if (id_count > 0)
        store_note_hits(child->all->store, ids, id_count);
    count_add(COUNTER_CHILD_HITS, (int64_t)id_count);
    child->hits += id_count;
    child->acknowledged = report->sequence;
}

static void take_layouts(struct child *child, struct span data)
{
    struct store *store = child->all->store;
    struct record_facts facts;
    struct layout layout;
    for (uint64_t id; control_take_number(&data, &id);) {
        struct span note = {data.at, LAYOUT_SIZE};
        if (!layout_decode(&data, &layout))
            return;
        if (store_holds(store, id, &facts))
            store_set_note(store, NOTE_LAYOUT, id, note);
    }
}

static void take_uses(struct child *child, struct span data)
{
    struct use_observer *observer = child->all->uses;
    int64_t now_ms = clock_steady_ms();
    for (struct use use; observer && use_decode(&data, now_ms, &use);)
        observer->on_uses(observer, &use, 1);
}

static void on_message(void *context, const struct control_message *message)
{
    if (message->type == CONTROL_PING)
        answer_ping(context, message->ping_ms);
    else if (message->type == CONTROL_REPORT)
        take_report(context, message);
    else if (message->type == CONTROL_LAYOUTS)
        take_layouts(context, message->data);
    else if (message->type == CONTROL_USES)
        take_uses(context, message->data);
    else
        holder_on_message(((struct child *)context)->holder, message);
}

static void on_open(void *context)
{
    struct child *child = context;
    child->holder = holder_join(child->all->holders, child->channel, child->address);
    log_info("child %s connected from %s", channel_child_name(child->channel), child->address);
}

static void note_refusal(struct children *all, const char *address, const char *cause)
{
    count(COUNTER_CONTROL_REFUSALS);
    if (clock_steady_ms() < all->next_refusal_log_ms)
        return;
    all->next_refusal_log_ms = clock_steady_ms() + REFUSAL_LOG_INTERVAL_MS;
    log_warning("refused a control channel from %s: %s", address, cause);
}

static void on_end(void *context, enum channel_end end, const char *cause)
{
    struct child *child = context;
    if (child->holder) {
        log_info("the child at %s left: %s", child->address, cause);
        holder_leave(child->holder);
    } else if (end == CHANNEL_REFUSED) {
        note_refusal(child->all, child->address, cause);
    }
    LIST_REMOVE(child, link);
    child->all->count--;
    free(child);
}

static void admit(struct children *all, int fd, const struct address *remote)
{
    static const struct channel_events events = {on_open, on_message, on_end};
    struct child *child = must_zalloc(sizeof *child);
    child->all = all;
    child->remote = *remote;
    address_format(remote, child->address);
    struct channel_options options = {.loop = all->loop,
                                      .role = ROLE_PARENT,
                                      .secret = &all->secret,
                                      .silence_ms = SILENCE_MS,
                                      .events = &events,
                                      .context = child};
    child->channel = channel_new(&options, fd, remote);
    LIST_INSERT_HEAD(&all->list, child, link);
    all->count++;
}

/* Tells the child why, so that it knows that the parent is alive and its log names the remedy. */
static void turn_away(struct children *all, int fd, const struct address *remote,
                      enum psk_refusal refusal)
{
    char address[ADDRESS_TEXT_SIZE];
    const char *cause = psk_refuse(fd, refusal);
    close(fd);
    note_refusal(all, address_format(remote, address), cause);
}

static void on_acceptable(evutil_socket_t listener, UNUSED short events, void *context)
{
    struct children *all = context;
    struct address raw;
    socklen_t size = sizeof raw;
    int fd = accept4(listener, &raw.any, &size, SOCK_NONBLOCK | SOCK_CLOEXEC);
    if (fd < 0) {
        /* Out of descriptors, the listener stays readable: pause rather than spin. */
        if (errno != EAGAIN) {
            event_del(all->listener);
            timer_start(all->accept_pause, ACCEPT_PAUSE_MS);
        }
        return;
    }
    struct address remote = address_from_socket(&raw.any);
    if (!networks_contain(&all->allowed, &remote))
        turn_away(all, fd, &remote, PSK_NOT_ALLOWED);
    else if (all->count >= MAX_CHILDREN)
        turn_away(all, fd, &remote, PSK_TOO_MANY);
    else
        admit(all, fd, &remote);
}

static void on_pause_over(UNUSED evutil_socket_t fd, UNUSED short events, void *context)
{
    struct children *all = context;
    event_add(all->listener, NULL);
}

struct children *children_start(const struct config *config, const struct secret *secret,
                                struct store *store, struct cache *cache, struct use_observer *uses,
                                struct error *error)
{
    struct error cause = {"it needs an address and a port"};
    int fd = config->control_listen.any.sa_family == AF_UNSPEC
                 ? -1
                 : socket_listen(&config->control_listen, &cause);
    if (fd < 0) {
        fail(error, "control_listen: %s", cause.text);
        return NULL;
    }
    struct children *all = must_zalloc(sizeof *all);
    all->allowed = networks_copy(&config->allow_children);
    all->secret = *secret;
    all->store = store;
    all->uses = uses;
    all->loop = loop_new("control");
    all->holders = volume_leases_new(all->loop, cache, config->volume_lease);
    all->listener = event_new(loop_base(all->loop), fd, EV_READ | EV_PERSIST, on_acceptable, all);
    all->accept_pause = evtimer_new(loop_base(all->loop), on_pause_over, all);
    event_add(all->listener, NULL);
    store_observe_journal(store, on_journal, all);
    all->pushed_sequence = store_journal_sequence(store);
    loop_start(all->loop);
    return all;
}

struct ruling {
    struct children *all;
    const struct network_list *networks;
};

/* A child that is put out is told why when it comes back. */
static void apply_ruling(void *argument)
{
    const struct ruling *ruling = argument;
    struct children *all = ruling->all;
    free(all->allowed.items);
    all->allowed = networks_copy(ruling->networks);
    for (struct child *child = LIST_FIRST(&all->list), *next; child; child = next) {
        next = LIST_NEXT(child, link);
        if (networks_contain(&all->allowed, &child->remote))
            continue;
        struct channel *channel = child->channel;
        on_end(child, CHANNEL_BROKEN, "it is no longer in allow_children");
        channel_close(channel);
    }
}

void children_allow(struct children *children, const struct network_list *networks)
{
    loop_call(children->loop, apply_ruling, &(struct ruling){children, networks});
}

struct listing {
    struct children *all;
    json_t *array;
};

static void list_children(void *argument)
{
    struct listing *listing = argument;
    struct child *child;
    LIST_FOREACH (child, &listing->all->list, link)
        if (child->holder)
            json_array_append_new(
                listing->array,
                json_pack("{s:s, s:s, s:I, s:I}", "name", channel_child_name(child->channel),
                          "address", child->address, "acknowledged",
                          (json_int_t)child->acknowledged, "hits", (json_int_t)child->hits));
}

json_t *children_status(struct children *children)
{
    struct listing listing = {children, json_array()};
    loop_call(children->loop, list_children, &listing);
    return listing.array;
}

static void close_channels(void *argument)
{
    struct children *children = argument;
    event_del(children->listener);
    event_del(children->accept_pause);
    for (struct child *child = LIST_FIRST(&children->list), *next; child; child = next) {
        next = LIST_NEXT(child, link);
        if (child->holder)
            holder_leave(child->holder);
        channel_close(child->channel);
        free(child);
    }
    LIST_INIT(&children->list);
}

void children_stop(struct children *children)
{
    store_observe_journal(children->store, NULL, NULL);
    loop_call(children->loop, close_channels, children);
    loop_stop(children->loop);
    volume_leases_free(children->holders);
    int fd = event_get_fd(children->listener);
    event_free(children->listener);
    close(fd);
    event_free(children->accept_pause);
    loop_free(children->loop);
    free(children->allowed.items);
    free(children);
}
