#include "child-proxy/parents/ahead_reader.h"

#include "base/clock.h"
#include "base/metrics/counters.h"
#include "child-proxy/read_ahead/planner.h"
#include "proxy/storage/layout.h"

#include <pthread.h>
#include <stdlib.h>

#define EXPIRY_INTERVAL_MS 1000

struct ahead_reader {
    struct engine *engine;
    struct replica *replica;
    const struct parent_clock *clock;
    struct event *timer;
    atomic_uint under_way;

    pthread_mutex_t lock; /* guards the rest, and every early_read's state */
    struct planner *planner;
    struct loop *asking_loop;
};

/* It is the planner's until taken or discarded, and is freed once its read has ended too. */
struct early_read {
    struct ahead_reader *reader;
    struct record_read read;
    uint32_t size;
    bool ended;
    bool discarded;
    struct record_read *demand; /* that took it */
    struct task delivery;
};

static void deliver(struct task *task)
{
    struct early_read *early = CONTAINER_OF(task, struct early_read, delivery);
    struct record_read *demand = early->demand;
    demand->found = early->read.found;
    demand->record = early->read.record;
    if (demand->found) {
        count(COUNTER_READ_AHEAD_USED);
        count_add(COUNTER_READ_AHEAD_USED_BYTES, early->size);
    }
    free(early);
    demand->done(demand);
}

/* Called when the read ends and when its fate is decided; acts once both have happened. */
static void settle(struct early_read *early)
{
    if (early->ended && early->demand) {
        loop_post(early->demand->loop, &early->delivery);
    } else if (early->ended && early->discarded) {
        record_release(&early->read.record);
        free(early);
    }
}

static void on_record(struct record_read *read)
{
    struct early_read *early = CONTAINER_OF(read, struct early_read, read);
    struct ahead_reader *reader = early->reader;
    pthread_mutex_lock(&reader->lock);
    early->ended = true;
    settle(early);
    pthread_mutex_unlock(&reader->lock);
    reader->under_way--;
}

static bool get_note(void *context, uint64_t id, struct text *note)
{
    struct ahead_reader *reader = context;
    return replica_get_note(reader->replica, NOTE_COMPANIONS, id, note);
}

static size_t list_slices(void *context, uint64_t id, uint64_t slices[PLANNER_MAX_SLICES])
{
    struct ahead_reader *reader = context;
    struct text note = {0};
    struct layout layout;
    size_t count = 0;
    replica_get_note(reader->replica, NOTE_LAYOUT, id, &note);
    struct span value = text_span(&note);
    if (layout_decode(&value, &layout))
        count = MIN(howmany(layout.length, SLICE_SIZE), PLANNER_MAX_SLICES);
    for (size_t i = 0; i < count; i++)
        slices[i] = slice_id(&layout.version, i);
    text_free(&note);
    return count;
}

static bool is_wanted(void *context, uint64_t id, struct record_facts *facts)
{
    struct ahead_reader *reader = context;
    return replica_holds(reader->replica, id, facts) &&
           (int64_t)facts->expires_s * 1000 - reader->clock->lead_ms > clock_steady_ms() &&
           !engine_holds_fresh_id(reader->engine, id);
}

static void *start(void *context, uint64_t id, const struct record_facts *facts)
{
    struct ahead_reader *reader = context;
    struct early_read *early = must_alloc(sizeof *early);
    *early = (struct early_read){
        .reader = reader,
        .read = {.id = id, .class = IO_READ_AHEAD, .loop = reader->asking_loop, .done = on_record},
        .size = facts->size,
        .delivery.run = deliver,
    };
    if (!replica_read(reader->replica, &early->read)) {
        free(early);
        return NULL;
    }
    reader->under_way++;
    count(COUNTER_READ_AHEAD);
    count_add(COUNTER_READ_AHEAD_BYTES, early->size);
    return early;
}

static void discard(UNUSED void *context, void *content)
{
    struct early_read *early = content;
    early->discarded = true;
    settle(early);
}

static bool serve(struct ahead_reader *reader, struct record_read *read,
                  const struct record_facts *facts)
{
    struct early_read *early = planner_take(reader->planner, read->id, facts);
    if (early && early->ended && !early->read.found) {
        discard(reader, early);
        early = NULL;
    }
    if (!early)
        return replica_read(reader->replica, read);
    if (!early->ended && read->class < IO_READ_AHEAD)
        replica_hasten(reader->replica, read->id);
    early->demand = read;
    settle(early);
    return true;
}

bool ahead_reader_read(struct ahead_reader *reader, struct record_read *read)
{
    /* Once it is under way, the read may end on another thread. */
    const struct record_read asked = *read;
    struct record_facts facts;
    if (!replica_holds(reader->replica, asked.id, &facts))
        return false;
    pthread_mutex_lock(&reader->lock);
    bool served = serve(reader, read, &facts);
    if (served && asked.class == IO_DEMAND) {
        reader->asking_loop = asked.loop;
        planner_follow(reader->planner, asked.id, clock_steady_ms());
    }
    pthread_mutex_unlock(&reader->lock);
    return served;
}

bool ahead_reader_is_idle(struct ahead_reader *reader)
{
    return reader->under_way == 0;
}

static void on_timer(UNUSED evutil_socket_t fd, UNUSED short events, void *context)
{
    struct ahead_reader *reader = context;
    pthread_mutex_lock(&reader->lock);
    planner_expire(reader->planner, clock_steady_ms());
    pthread_mutex_unlock(&reader->lock);
}

struct ahead_reader *ahead_reader_new(struct node *node, struct loop *loop, struct replica *replica,
                                      const struct parent_clock *clock)
{
    static const struct planner_ops ops = {get_note, is_wanted, start, discard, list_slices};
    struct ahead_reader *reader = must_zalloc(sizeof *reader);
    reader->engine = node->engine;
    reader->replica = replica;
    reader->clock = clock;
    pthread_mutex_init(&reader->lock, NULL);
    reader->planner = planner_new(&ops, reader, node->config->read_ahead_size);
    reader->timer = event_new(loop_base(loop), -1, EV_PERSIST, on_timer, reader);
    timer_start(reader->timer, EXPIRY_INTERVAL_MS);
    return reader;
}

void ahead_reader_free(struct ahead_reader *reader)
{
    assert(ahead_reader_is_idle(reader));
    event_free(reader->timer);
    planner_free(reader->planner);
    pthread_mutex_destroy(&reader->lock);
    free(reader);
}
