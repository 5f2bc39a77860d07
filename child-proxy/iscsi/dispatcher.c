#include "child-proxy/iscsi/dispatcher.h"

#include "base/clock.h"
#include "base/metrics/counters.h"
#include "blockstore/io/arbiter.h"
#include "child-proxy/iscsi/fair_queue.h"
#include "child-proxy/iscsi/lane.h"
#include "child-proxy/iscsi/window.h"

#include <errno.h>
#include <math.h>
#include <stdlib.h>

#define MAX_JOBS_PER_CLASS 1024
#define MAX_READS_PER_SESSION 128 /* tgtd's command window */
#define URGENT_EXCESS (128 * KIB)
/* Repeats may add a quarter to the traffic and a piece in each round trip, and this much at once.
 */
#define REPEAT_SHARE 4
#define MAX_REPEAT_CREDIT WINDOW_LARGEST_PIECE
#define NEAR_US 2000 /* a parent this near is late for other reasons than loss */
#define LATENESS_CHECKS_PER_ROUND_TRIP 8
#define SILENT_PARENT_US 3000000

/* One READ command. */
struct piece {
    struct transfer read;
    TAILQ_ENTRY(piece) link;
    struct job *job;    /* NULL once its twin has brought the bytes */
    struct piece *twin; /* the other command for the same bytes; or NULL */
    struct session *session;
    struct departure departure;
    size_t session_load;  /* when it left, with itself */
    int64_t overtaken_us; /* when a later piece first arrived; or 0 */
    bool is_held_up;      /* in its session, so it takes up no room on the link */
    bool is_late;
    struct iovec buffers[];
};

struct dispatcher {
    struct lun *lun;
    struct session **sessions;
    struct spares *spares;
    struct wan_rate *wan_rate;
    struct fair_queue queue;
    struct window window;
    TAILQ_HEAD(, piece) pieces; /* oldest first */
    size_t in_flight;           /* without pieces that are no longer needed */
    size_t held_up;             /* of those */
    bool is_window_full;
    int64_t progress_us; /* when a piece last arrived, or the first in flight left */
    struct session_lane lanes[MAX_SESSIONS];
    size_t repeat_credit;
    struct event *pump;
    struct event *lateness_check;
    char discarded[2 * WINDOW_LARGEST_PIECE];
};

static struct session_lane *lane_of(struct dispatcher *dispatcher, const struct session *session)
{
    return &dispatcher->lanes[session_number(session)];
}

/* The one that should deliver a piece in the fewest round trips. NULL if none has room. */
static struct session *choose_session(struct dispatcher *dispatcher, bool accepts_late)
{
    struct session *best = NULL;
    double least = INFINITY;
    for (unsigned i = 0; i < MAX_SESSIONS; i++) {
        struct session *session = dispatcher->sessions[i];
        if (!session || !session_is_up(session) ||
            session_load(session).reads >= MAX_READS_PER_SESSION)
            continue;
        const struct session_lane *lane = lane_of(dispatcher, session);
        if (lane->late_pieces && !accepts_late)
            continue;
        double load =
            lane_round_trips(lane, session_load(session).bytes + dispatcher->window.piece);
        if (i >= dispatcher->lun->sessions)
            load = MAX(load, 1); /* spares take only what the others cannot carry */
        if (load < least) {
            best = session;
            least = load;
        }
    }
    return best;
}

/* A piece that others passed by half a round trip has met a loss, or a full congestion window. */
static void adjust_lane(struct dispatcher *dispatcher, const struct piece *piece, int64_t now_us)
{
    struct session_lane *lane = lane_of(dispatcher, piece->session);
    int64_t patience_us = MAX(dispatcher->window.base_us / 2, NEAR_US);
    if (piece->overtaken_us && now_us - piece->overtaken_us > patience_us) {
        lane_note_holdup(lane, piece->session_load);
        if (dispatcher->window.base_us >= NEAR_US)
            spares_note_holdup(dispatcher->spares, now_us / 1000);
    } else {
        lane_note_prompt(lane, piece->session_load, piece->read.length, dispatcher->window.size);
    }
}

static void note_overtaking(struct dispatcher *dispatcher, const struct piece *arrived,
                            int64_t now_us)
{
    int64_t patience_us = MAX(dispatcher->window.base_us / 4, NEAR_US);
    for (struct piece *piece = TAILQ_FIRST(&dispatcher->pieces); piece != arrived;
         piece = TAILQ_NEXT(piece, link)) {
        if (!piece->overtaken_us)
            piece->overtaken_us = now_us;
        if (piece->job && !piece->is_held_up && now_us - piece->overtaken_us > patience_us) {
            piece->is_held_up = true;
            dispatcher->held_up += piece->read.length;
        }
    }
}

/* Bounded, since what is held up comes in the end. */
static size_t bytes_on_link(const struct dispatcher *dispatcher)
{
    return dispatcher->in_flight - MIN(dispatcher->held_up, dispatcher->window.size);
}

static void take_out_of_flight(struct dispatcher *dispatcher, const struct piece *piece)
{
    dispatcher->in_flight -= piece->read.length;
    dispatcher->held_up -= piece->is_held_up ? piece->read.length : 0;
}

static struct piece *new_piece(struct job *job, size_t start, size_t length)
{
    const struct transfer *whole = job->transfer;
    struct piece *piece = must_alloc(sizeof *piece + whole->buffer_count * sizeof(struct iovec));
    *piece = (struct piece){
        .read = {.offset = whole->offset + start, .length = length, .buffers = piece->buffers},
        .job = job};
    for (const struct iovec *buffer = whole->buffers; length > 0; buffer++) {
        size_t skipped = MIN(start, buffer->iov_len);
        size_t taken = MIN(length, buffer->iov_len - skipped);
        if (taken)
            piece->buffers[piece->read.buffer_count++] =
                (struct iovec){(char *)buffer->iov_base + skipped, taken};
        start -= skipped;
        length -= taken;
    }
    return piece;
}

static void watch_for_lateness(struct dispatcher *dispatcher)
{
    int64_t base_us = dispatcher->window.base_us;
    if (base_us >= NEAR_US && !evtimer_pending(dispatcher->lateness_check, NULL))
        timer_start(dispatcher->lateness_check,
                    base_us / LATENESS_CHECKS_PER_ROUND_TRIP / 1000 + 1);
}

static enum wan_priority priority_of(enum io_class class)
{
    return class == IO_DEMAND ? WAN_URGENT : class == IO_BULK ? WAN_ORDINARY : WAN_LAST;
}

static void send_piece(struct dispatcher *dispatcher, struct piece *piece, struct session *session,
                       int64_t now_us)
{
    if (!dispatcher->in_flight)
        dispatcher->progress_us = now_us;
    dispatcher->in_flight += piece->read.length;
    piece->session = session;
    piece->departure = (struct departure){now_us, bytes_on_link(dispatcher),
                                          dispatcher->is_window_full && !piece->twin};
    piece->session_load = session_load(session).bytes + piece->read.length;
    TAILQ_INSERT_TAIL(&dispatcher->pieces, piece, link);
    window_note_departure(&dispatcher->window, piece->read.length, now_us);
    if (dispatcher->wan_rate)
        wan_rate_spend(dispatcher->wan_rate, priority_of(piece->job->transfer->class),
                       piece->read.length, now_us);
    session_read(session, &piece->read);
    watch_for_lateness(dispatcher);
}

/* In equal pieces, so that none is a scrap. */
static size_t next_length(const struct dispatcher *dispatcher, const struct job *job)
{
    size_t left = job->transfer->length - job->asked;
    size_t piece = dispatcher->window.piece;
    size_t piece_count = MAX((left + piece / 2) / piece, 1);
    return roundup(left / piece_count, SECTOR_SIZE);
}

/* Small objects may exceed the window, and so need not wait for room. On a slow link, more than
 * half a window would overflow the router's queue. */
static size_t urgent_excess(size_t window)
{
    return MAX(window / 4, MIN(window / 2, URGENT_EXCESS));
}

/* The job whose turn it is among those that the window and wan_rate let go. */
static struct job *next_job(struct dispatcher *dispatcher, int64_t now_us, int64_t *delay_us)
{
    size_t window = dispatcher->window.size;
    bool is_full = bytes_on_link(dispatcher) >= window;
    if (bytes_on_link(dispatcher) >= window + urgent_excess(window))
        return NULL;
    *delay_us = window_pacing_delay_us(&dispatcher->window, now_us);
    if (*delay_us)
        return NULL;
    for (enum io_class class = is_full ? IO_DEMAND : IO_BACKGROUND;;) {
        struct job *job = fair_queue_next(&dispatcher->queue, class);
        if (!job || !dispatcher->wan_rate)
            return job;
        class = job->transfer->class;
        int64_t wait_us = wan_rate_delay_us(dispatcher->wan_rate, priority_of(class), now_us);
        if (!wait_us)
            return job;
        *delay_us = *delay_us ? MIN(*delay_us, wait_us) : wait_us;
        if (class -- == IO_DEMAND)
            return NULL;
    }
}

static void earn_repeat_credit(struct dispatcher *dispatcher, size_t bytes)
{
    dispatcher->repeat_credit = MIN(dispatcher->repeat_credit + bytes, MAX_REPEAT_CREDIT);
}

static void pump(UNUSED evutil_socket_t fd, UNUSED short events, void *context)
{
    struct dispatcher *dispatcher = context;
    int64_t now_us = clock_steady_us();
    int64_t delay_us = 0;
    struct session *session;
    struct job *job;
    while ((session = choose_session(dispatcher, true)) &&
           (job = next_job(dispatcher, now_us, &delay_us))) {
        size_t length = next_length(dispatcher, job);
        struct piece *piece = new_piece(job, job->asked, length);
        job->pieces_out++;
        fair_queue_serve(&dispatcher->queue, job, length);
        send_piece(dispatcher, piece, session, now_us);
        earn_repeat_credit(dispatcher, length / REPEAT_SHARE);
    }
    dispatcher->is_window_full = bytes_on_link(dispatcher) >= dispatcher->window.size &&
                                 fair_queue_next(&dispatcher->queue, IO_BACKGROUND);
    if (delay_us)
        timer_start(dispatcher->pump, howmany(delay_us, 1000));
    arbiter_device_ready(&dispatcher->lun->device);
}

/* After the callback that is running, so that the order is chosen among all that it brings. */
static void pump_soon(struct dispatcher *dispatcher)
{
    event_active(dispatcher->pump, EV_TIMEOUT, 0);
}

static void repeat(struct dispatcher *dispatcher, struct piece *late, int64_t now_us)
{
    struct session *session = choose_session(dispatcher, false);
    size_t length = late->read.length;
    size_t cost = MIN(length, MAX_REPEAT_CREDIT);
    if (!session || dispatcher->repeat_credit < cost ||
        (dispatcher->wan_rate && wan_rate_delay_us(dispatcher->wan_rate, WAN_URGENT, now_us)))
        return;
    dispatcher->repeat_credit -= cost;
    late->twin = new_piece(late->job, late->read.offset - late->job->transfer->offset, length);
    late->twin->twin = late;
    count(COUNTER_ISCSI_REPEATED_READS);
    send_piece(dispatcher, late->twin, session, now_us);
}

/* A lost command or a lost tail, which TCP may take a timeout to repair. */
static bool has_silent_session(const struct piece *piece, int64_t base_us, int64_t now_us)
{
    return session_heard_ms(piece->session) * 1000 <
           MAX(piece->departure.at_us + base_us / 2, now_us - base_us * 3 / 2);
}

/* On a busy link, a repeat takes another read's place. */
static bool is_worth_repeating(const struct dispatcher *dispatcher, const struct piece *piece,
                               int64_t now_us)
{
    return piece->is_late && piece->job && !piece->twin &&
           (bytes_on_link(dispatcher) < dispatcher->window.size / 2 ||
            has_silent_session(piece, dispatcher->window.base_us, now_us));
}

static void check_lateness(UNUSED evutil_socket_t fd, UNUSED short events, void *context)
{
    struct dispatcher *dispatcher = context;
    int64_t now_us = clock_steady_us();
    /* The last pieces of a download have no later traffic to earn from. */
    earn_repeat_credit(dispatcher, dispatcher->window.piece / LATENESS_CHECKS_PER_ROUND_TRIP);
    struct piece *piece;
    TAILQ_FOREACH (piece, &dispatcher->pieces, link) {
        if (!piece->is_late && now_us >= window_due_us(&dispatcher->window, &piece->departure)) {
            piece->is_late = true;
            lane_of(dispatcher, piece->session)->late_pieces++;
        }
    }
    TAILQ_FOREACH (piece, &dispatcher->pieces, link)
        if (is_worth_repeating(dispatcher, piece, now_us))
            repeat(dispatcher, piece, now_us);
    if (dispatcher->in_flight)
        watch_for_lateness(dispatcher);
}

/* A command cannot be withdrawn, and its buffers are about to go back to their owner. */
static void supersede(struct dispatcher *dispatcher, struct piece *piece)
{
    for (int i = 0; i < piece->read.buffer_count; i++)
        piece->buffers[i].iov_base = dispatcher->discarded;
    take_out_of_flight(dispatcher, piece);
    piece->job = NULL;
}

static void end_if_over(struct dispatcher *dispatcher, struct job *job)
{
    if (job->error && job->flow)
        fair_queue_serve(&dispatcher->queue, job, job->transfer->length - job->asked);
    if (job->flow || job->pieces_out)
        return;
    transfer_done(job->transfer, job->error);
    free(job);
}

static void publish_window(struct dispatcher *dispatcher)
{
    struct lun *lun = dispatcher->lun;
    atomic_store_explicit(&lun->window, dispatcher->window.size, memory_order_relaxed);
    atomic_store_explicit(&lun->rate, (uint64_t)(dispatcher->window.rate * 1e6),
                          memory_order_relaxed);
}

static void learn_from(struct dispatcher *dispatcher, const struct piece *piece)
{
    int64_t now_us = dispatcher->progress_us = clock_steady_us();
    note_overtaking(dispatcher, piece, now_us);
    adjust_lane(dispatcher, piece, now_us);
    window_note_arrival(&dispatcher->window, &piece->departure, now_us);
    publish_window(dispatcher);
}

static void take_result(struct dispatcher *dispatcher, struct piece *piece, bool whole)
{
    take_out_of_flight(dispatcher, piece);
    if (piece->twin) {
        piece->twin->twin = NULL;
        if (!whole)
            return;
        supersede(dispatcher, piece->twin);
    }
    piece->job->pieces_out--;
    if (!whole)
        piece->job->error = EIO;
    end_if_over(dispatcher, piece->job);
}

void dispatcher_on_read(struct dispatcher *dispatcher, struct transfer *read, bool whole)
{
    struct piece *piece = CONTAINER_OF(read, struct piece, read);
    if (whole)
        learn_from(dispatcher, piece);
    TAILQ_REMOVE(&dispatcher->pieces, piece, link);
    lane_of(dispatcher, piece->session)->late_pieces -= piece->is_late;
    if (piece->job)
        take_result(dispatcher, piece, whole);
    free(piece);
    pump_soon(dispatcher);
}

bool dispatcher_has_room(const struct dispatcher *dispatcher, enum io_class class)
{
    return dispatcher->queue.counts[class] < MAX_JOBS_PER_CLASS;
}

void dispatcher_add(struct dispatcher *dispatcher, struct transfer *transfer)
{
    if (!dispatcher->lun->sessions_up) {
        transfer_done(transfer, ENOTCONN);
        return;
    }
    struct job *job = must_zalloc(sizeof *job);
    job->transfer = transfer;
    fair_queue_add(&dispatcher->queue, job);
    pump_soon(dispatcher);
}

void dispatcher_hasten(struct dispatcher *dispatcher, uint64_t offset)
{
    fair_queue_hasten(&dispatcher->queue, offset);
    pump_soon(dispatcher);
}

void dispatcher_on_warm(struct dispatcher *dispatcher, struct session *session,
                        const struct warming *warming)
{
    lane_of(dispatcher, session)->width = warming->widest_prompt;
    if (warming->rate)
        window_seed(&dispatcher->window, warming->rate, warming->round_trip_us);
    publish_window(dispatcher);
    pump_soon(dispatcher);
}

void dispatcher_fail_waiting(struct dispatcher *dispatcher)
{
    for (struct job *job; (job = fair_queue_next(&dispatcher->queue, IO_BACKGROUND));) {
        job->error = ENOTCONN;
        end_if_over(dispatcher, job);
    }
}

void dispatcher_on_session_down(struct dispatcher *dispatcher)
{
    if (!dispatcher->lun->sessions_up ||
        (dispatcher->in_flight && clock_steady_us() - dispatcher->progress_us > SILENT_PARENT_US))
        dispatcher_fail_waiting(dispatcher);
}

struct dispatcher *dispatcher_new(struct loop *loop, struct lun *lun, struct session **sessions,
                                  struct spares *spares, struct wan_rate *wan_rate)
{
    struct dispatcher *dispatcher = must_zalloc(sizeof *dispatcher);
    dispatcher->lun = lun;
    dispatcher->sessions = sessions;
    dispatcher->spares = spares;
    dispatcher->wan_rate = wan_rate;
    dispatcher->repeat_credit = MAX_REPEAT_CREDIT;
    fair_queue_init(&dispatcher->queue);
    window_init(&dispatcher->window);
    TAILQ_INIT(&dispatcher->pieces);
    dispatcher->pump = evtimer_new(loop_base(loop), pump, dispatcher);
    dispatcher->lateness_check = evtimer_new(loop_base(loop), check_lateness, dispatcher);
    publish_window(dispatcher);
    return dispatcher;
}

void dispatcher_free(struct dispatcher *dispatcher)
{
    event_free(dispatcher->pump);
    event_free(dispatcher->lateness_check);
    free(dispatcher);
}
