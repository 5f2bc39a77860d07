#include "proxy/upstream/shelf.h"

#include "base/metrics/counters.h"

#include <netinet/tcp.h>
#include <poll.h>
#include <stdlib.h>

#define KEEPALIVE_IDLE_S 30
#define KEEPALIVE_INTERVAL_S 3
#define KEEPALIVE_COUNT 3

struct slot {
    TAILQ_ENTRY(slot) link;
    struct spare spare;
    bool kept_alive;
};

static enum warmth warmth_of(const struct spare *spare)
{
    return spare->warm ? WARMTH_WARM : WARMTH_COLD;
}

static void set_keepalive(struct slot *slot, bool on)
{
    if (on == slot->kept_alive)
        return;
    slot->kept_alive = on;
    int fd = stream_socket(slot->spare.stream);
    if (on) {
        setsockopt(fd, IPPROTO_TCP, TCP_KEEPIDLE, &(int){KEEPALIVE_IDLE_S}, sizeof(int));
        setsockopt(fd, IPPROTO_TCP, TCP_KEEPINTVL, &(int){KEEPALIVE_INTERVAL_S}, sizeof(int));
        setsockopt(fd, IPPROTO_TCP, TCP_KEEPCNT, &(int){KEEPALIVE_COUNT}, sizeof(int));
    }
    setsockopt(fd, SOL_SOCKET, SO_KEEPALIVE, &(int){on}, sizeof(int));
}

/* With the lock held. Accepts NULL. */
static struct spare withdraw(struct shelf *shelf, struct slot *slot)
{
    if (!slot)
        return (struct spare){0};
    struct spare spare = slot->spare;
    set_keepalive(slot, false); /* a tunnel should outlast a short outage */
    TAILQ_REMOVE(&shelf->slots[warmth_of(&spare)], slot, link);
    shelf->counts[warmth_of(&spare)]--;
    free(slot);
    count_add(COUNTER_UPSTREAM_IDLE, -1);
    return spare;
}

static size_t total(const struct shelf *shelf)
{
    return shelf->counts[WARMTH_WARM] + shelf->counts[WARMTH_COLD];
}

void shelf_init(struct shelf *shelf)
{
    *shelf = (struct shelf){0};
    pthread_mutex_init(&shelf->lock, NULL);
    TAILQ_INIT(&shelf->slots[WARMTH_WARM]);
    TAILQ_INIT(&shelf->slots[WARMTH_COLD]);
}

void shelf_destroy(struct shelf *shelf)
{
    shelf_clear(shelf);
    pthread_mutex_destroy(&shelf->lock);
}

bool shelf_put(struct shelf *shelf, struct spare spare)
{
    pthread_mutex_lock(&shelf->lock);
    bool has_room = total(shelf) < SHELF_CAPACITY;
    if (has_room) {
        struct slot *slot = must_alloc(sizeof *slot);
        *slot = (struct slot){.spare = spare};
        TAILQ_INSERT_TAIL(&shelf->slots[warmth_of(&spare)], slot, link);
        shelf->counts[warmth_of(&spare)]++;
        count(COUNTER_UPSTREAM_IDLE);
    }
    pthread_mutex_unlock(&shelf->lock);
    return has_room;
}

static struct slot *newest_since(struct shelf *shelf, enum warmth warmth, int64_t earliest_ms)
{
    struct slot *slot = TAILQ_LAST(&shelf->slots[warmth], slot_list);
    return slot && slot->spare.since_ms >= earliest_ms ? slot : NULL;
}

struct spare shelf_take_newest(struct shelf *shelf, enum warmth preferred, int64_t earliest_ms)
{
    pthread_mutex_lock(&shelf->lock);
    struct slot *slot = newest_since(shelf, preferred, earliest_ms);
    if (!slot)
        slot =
            newest_since(shelf, preferred == WARMTH_WARM ? WARMTH_COLD : WARMTH_WARM, earliest_ms);
    struct spare spare = withdraw(shelf, slot);
    pthread_mutex_unlock(&shelf->lock);
    return spare;
}

struct spare shelf_take_oldest(struct shelf *shelf, enum warmth warmth, int64_t latest_ms)
{
    pthread_mutex_lock(&shelf->lock);
    struct slot *warm = warmth == WARMTH_COLD ? NULL : TAILQ_FIRST(&shelf->slots[WARMTH_WARM]);
    struct slot *cold = warmth == WARMTH_WARM ? NULL : TAILQ_FIRST(&shelf->slots[WARMTH_COLD]);
    struct slot *slot =
        !cold || (warm && warm->spare.since_ms < cold->spare.since_ms) ? warm : cold;
    struct spare spare = withdraw(shelf, slot && slot->spare.since_ms <= latest_ms ? slot : NULL);
    pthread_mutex_unlock(&shelf->lock);
    return spare;
}

size_t shelf_count(struct shelf *shelf, enum warmth warmth)
{
    pthread_mutex_lock(&shelf->lock);
    size_t found = warmth == WARMTH_ANY ? total(shelf) : shelf->counts[warmth];
    pthread_mutex_unlock(&shelf->lock);
    return found;
}

size_t shelf_sweep(struct shelf *shelf)
{
    struct pollfd sockets[SHELF_CAPACITY];
    struct slot *slots[SHELF_CAPACITY];
    size_t polled = 0;
    size_t closed = 0;
    pthread_mutex_lock(&shelf->lock);
    for (size_t warmth = 0; warmth < WARMTH_ANY; warmth++) {
        struct slot *slot;
        TAILQ_FOREACH (slot, &shelf->slots[warmth], link) {
            sockets[polled] = (struct pollfd){stream_socket(slot->spare.stream), POLLIN, 0};
            slots[polled++] = slot;
        }
    }
    bool any = polled > 0 && poll(sockets, polled, 0) > 0;
    for (size_t i = 0; any && i < polled; i++) {
        if (sockets[i].revents) {
            stream_close(withdraw(shelf, slots[i]).stream);
            closed++;
        }
    }
    pthread_mutex_unlock(&shelf->lock);
    return closed;
}

void shelf_keep_alive(struct shelf *shelf, int64_t latest_ms)
{
    pthread_mutex_lock(&shelf->lock);
    for (size_t warmth = 0; warmth < WARMTH_ANY; warmth++) {
        struct slot *slot;
        TAILQ_FOREACH (slot, &shelf->slots[warmth], link)
            set_keepalive(slot, slot->spare.since_ms <= latest_ms);
    }
    pthread_mutex_unlock(&shelf->lock);
}

void shelf_clear(struct shelf *shelf)
{
    for (struct stream *stream; (stream = shelf_take_oldest(shelf, WARMTH_ANY, INT64_MAX).stream);)
        stream_close(stream);
}
