/* libiscsi's callbacks only take notes. Acting on them may end the session or start more reads, so
 * that waits until libiscsi has returned: see `settle`. */
#include "child-proxy/iscsi/session.h"

#include "base/clock.h"
#include "base/metrics/counters.h"
#include "base/net/reconnect.h"
#include "base/random.h"
#include "proxy/control/message.h"

#include <assert.h>
#include <inttypes.h>
#include <iscsi/iscsi.h>
#include <iscsi/scsi-lowlevel.h>
#include <linux/tcp.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/queue.h>

#define WATCH_INTERVAL_MS 500
#define KEEPALIVE_MS 2000  /* of silence, after which an idle session sends a NOP */
#define SILENCE_MS 5000    /* after which a session, busy or idle, counts as dead */
#define MAX_READ_MS 120000 /* for a read that stays unanswered while others go on */
#define MAX_PAUSE_MS 2000
#define MAX_UNIT_ATTENTIONS 8
#define RECEIVE_WINDOW (8 * MIB)

static_assert(sizeof(struct scsi_iovec) == sizeof(struct iovec), "buffers are passed as they are");

/* A READ, or with no transfer the TEST UNIT READY that ends a login. */
struct command {
    TAILQ_ENTRY(command) link;
    struct session *session;
    struct transfer *transfer;
    struct scsi_task *task;
    int64_t sent_ms;
    unsigned unit_attentions;
    bool answered;
};

TAILQ_HEAD(commands, command);

struct session {
    struct session_group *group;
    unsigned number;
    struct reconnector reconnector;
    struct address address;
    struct iscsi_context *iscsi; /* NULL between attempts */
    struct event *readable;
    struct event *writable;
    struct event *watch;
    bool up;
    bool broken; /* `cause` says why; `settle` will end the connection */
    struct error cause;
    bool nop_pending;
    unsigned unsent; /* reads queued since on_socket last ran */
    int64_t heard_ms;
    struct commands sent; /* oldest first */
    struct commands answered;
    struct session_load load;
    struct filler *filler; /* the last one given */
};

static void mark_broken(struct session *session, const char *cause)
{
    if (!session->broken)
        fail(&session->cause, "%s", cause);
    session->broken = true;
}

static void note_library_failure(struct session *session)
{
    const char *cause = iscsi_get_error(session->iscsi);
    /* libiscsi reports a closed connection by saying that it will not reconnect. */
    bool is_lost = session->up || strstr(cause, "reconnect");
    mark_broken(session, is_lost ? "the connection was lost" : cause);
}

static void on_answer(UNUSED struct iscsi_context *iscsi, int status, UNUSED void *data,
                      void *context)
{
    struct command *command = context;
    struct session *session = command->session;
    if (status == SCSI_STATUS_CANCELLED || status == SCSI_STATUS_ERROR) {
        note_library_failure(session);
    } else if (!command->answered) {
        command->answered = true;
        TAILQ_REMOVE(&session->sent, command, link);
        TAILQ_INSERT_TAIL(&session->answered, command, link);
    }
}

static bool is_filler(const struct session *session, const struct transfer *transfer)
{
    return session->filler && transfer == &session->filler->piece;
}

static void queue_command(struct session *session, struct transfer *transfer,
                          unsigned unit_attentions)
{
    struct command *command = must_alloc(sizeof *command);
    *command = (struct command){.session = session,
                                .transfer = transfer,
                                .sent_ms = clock_steady_ms(),
                                .unit_attentions = unit_attentions};
    TAILQ_INSERT_TAIL(&session->sent, command, link);
    if (transfer) {
        if (!is_filler(session, transfer))
            count(COUNTER_ISCSI_READS);
        command->task = iscsi_read16_iov_task(
            session->iscsi, STORE_LUN, transfer->offset / SECTOR_SIZE, (uint32_t)transfer->length,
            SECTOR_SIZE, 0, 0, 0, 0, 0, on_answer, command, (struct scsi_iovec *)transfer->buffers,
            transfer->buffer_count);
    } else {
        command->task = iscsi_testunitready_task(session->iscsi, STORE_LUN, on_answer, command);
    }
    if (!command->task)
        mark_broken(session, iscsi_get_error(session->iscsi));
}

static void free_command(struct command *command)
{
    if (command->task)
        scsi_free_scsi_task(command->task);
    free(command);
}

static void finish_read(struct session *session, struct transfer *transfer, bool whole)
{
    session->load.reads--;
    session->load.bytes -= transfer->length;
    if (is_filler(session, transfer)) {
        count_add(COUNTER_ISCSI_WARMING_BYTES, whole ? (int64_t)transfer->length : 0);
        if (--session->filler->pending == 0)
            session->filler->on_end(session->filler);
        return;
    }
    if (whole)
        count_add(COUNTER_ISCSI_READ_BYTES, (int64_t)transfer->length);
    else
        count(COUNTER_ISCSI_READ_FAILURES);
    session->group->on_read(session->group, transfer, whole);
}

/* Only once libiscsi has let go of the commands, and so of their buffers. */
static void finish_commands(struct session *session, struct commands *commands)
{
    for (struct command *command = TAILQ_FIRST(commands), *next; command; command = next) {
        next = TAILQ_NEXT(command, link);
        struct transfer *transfer = command->transfer;
        bool whole = command->answered && command->task->status == SCSI_STATUS_GOOD &&
                     command->task->residual_status == SCSI_RESIDUAL_NO_RESIDUAL;
        free_command(command);
        if (transfer)
            finish_read(session, transfer, whole);
    }
}

/* Moves the commands that were under way to `ended`. */
static void disconnect(struct session *session, struct commands *ended)
{
    if (session->readable) {
        event_free(session->readable);
        event_free(session->writable);
        session->readable = session->writable = NULL;
    }
    event_del(session->watch);
    iscsi_destroy_context(session->iscsi);
    session->iscsi = NULL;
    if (session->up)
        count_add(COUNTER_ISCSI_SESSIONS, -1);
    session->unsent = 0;
    session->up = session->broken = session->nop_pending = false;
    TAILQ_CONCAT(ended, &session->sent, link);
}

static void drop(struct session *session, struct commands *ended)
{
    bool was_up = session->up;
    disconnect(session, ended);
    reconnector_retry(&session->reconnector);
    session->group->on_down(session->group, session, was_up, session->cause.text);
}

static bool is_unit_attention(const struct scsi_task *task)
{
    return task->status == SCSI_STATUS_CHECK_CONDITION &&
           task->sense.key == SCSI_SENSE_UNIT_ATTENTION;
}

/* Sends again what met a unit attention, and moves the rest to `ended`. Returns whether the LUN was
 * found ready. */
static bool sort_answers(struct session *session, struct commands *ended)
{
    bool ready = false;
    for (struct command *command = TAILQ_FIRST(&session->answered), *next; command;
         command = next) {
        next = TAILQ_NEXT(command, link);
        if (is_unit_attention(command->task) && !session->broken &&
            command->unit_attentions < MAX_UNIT_ATTENTIONS) {
            queue_command(session, command->transfer, command->unit_attentions + 1);
            free_command(command);
            continue;
        }
        if (!command->transfer && command->task->status == SCSI_STATUS_GOOD)
            ready = true;
        else if (!command->transfer)
            mark_broken(session, "the target has no store at its LUN");
        TAILQ_INSERT_TAIL(ended, command, link);
    }
    TAILQ_INIT(&session->answered);
    return ready;
}

static void service(struct session *session, int events)
{
    if (!session->broken && iscsi_service(session->iscsi, events) != 0)
        note_library_failure(session);
}

static bool wants_to_write(struct session *session)
{
    return !session->broken && (iscsi_which_events(session->iscsi) & POLLOUT);
}

/* Writes at once. The loop is asked to watch only when the socket is full. */
static void flush(struct session *session)
{
    if (wants_to_write(session))
        service(session, POLLOUT);
    if (wants_to_write(session))
        event_add(session->writable, NULL);
}

/* Left alone, the receive buffer grows only after a burst has been held back by it. SO_RCVBUF would
 * end its tuning and is capped by rmem_max; a low-water mark enlarges it for good, with neither
 * drawback. If that fails, the tuning still works. */
static void widen_receive_buffer(int fd)
{
    (void)setsockopt(fd, SOL_SOCKET, SO_RCVLOWAT, &(int){RECEIVE_WINDOW}, sizeof(int));
    (void)setsockopt(fd, SOL_SOCKET, SO_RCVLOWAT, &(int){1}, sizeof(int));
}

/* A burst of commands is a burst of tiny packets, and each counts against our congestion window.
 * BBR would keep that near 18 packets; Reno, which any user may choose, lets warming widen it.
 * This must precede the handshake's end, or BBR's pacing stays on. */
static void choose_congestion_control(int fd)
{
    (void)setsockopt(fd, IPPROTO_TCP, TCP_CONGESTION, "reno", sizeof "reno");
}

static void come_up(struct session *session)
{
    widen_receive_buffer(iscsi_get_fd(session->iscsi));
    session->up = true;
    count(COUNTER_ISCSI_LOGINS);
    count_add(COUNTER_ISCSI_SESSIONS, 1);
    reconnector_note_success(&session->reconnector);
    session->group->on_up(session->group, session, &session->address);
}

/* Follows every call into libiscsi. Its last steps may enter session_fill again. */
static void settle(struct session *session)
{
    struct commands ended = TAILQ_HEAD_INITIALIZER(ended);
    bool ready = sort_answers(session, &ended);
    flush(session);
    if (session->broken)
        drop(session, &ended);
    else if (ready)
        come_up(session);
    finish_commands(session, &ended);
}

static void cork(struct session *session, int corked)
{
    (void)setsockopt(iscsi_get_fd(session->iscsi), IPPROTO_TCP, TCP_CORK, &corked, sizeof corked);
}

/* libiscsi would send a packet for each command. */
static void send_together(struct session *session)
{
    cork(session, true);
    service(session, POLLOUT);
    cork(session, false);
}

static void on_socket(UNUSED evutil_socket_t fd, short events, void *context)
{
    struct session *session = context;
    if (events & EV_READ)
        session->heard_ms = clock_steady_ms();
    if (session->unsent > 1)
        send_together(session);
    session->unsent = 0;
    /* Until it is connected, libiscsi learns the outcome from POLLOUT alone. */
    bool connected = iscsi_which_events(session->iscsi) & POLLIN;
    service(session, connected && (events & EV_READ) ? POLLIN : POLLOUT);
    settle(session);
}

static void on_nop_answer(UNUSED struct iscsi_context *iscsi, int status, UNUSED void *data,
                          void *context)
{
    struct session *session = context;
    session->nop_pending = false;
    if (status != SCSI_STATUS_GOOD)
        note_library_failure(session);
}

/* A busy session sends no NOP: a tgtd whose disk hangs would still answer it. */
static void on_watch(UNUSED evutil_socket_t fd, UNUSED short events, void *context)
{
    struct session *session = context;
    struct command *oldest = TAILQ_FIRST(&session->sent);
    int64_t now_ms = clock_steady_ms();
    int64_t silent_ms = now_ms - session->heard_ms;
    if (silent_ms >= SILENCE_MS || (oldest && now_ms - oldest->sent_ms >= MAX_READ_MS))
        mark_broken(session, "the target does not answer");
    else if (session->up && !oldest && !session->nop_pending && silent_ms >= KEEPALIVE_MS)
        session->nop_pending =
            iscsi_nop_out_async(session->iscsi, on_nop_answer, NULL, 0, session) == 0;
    timer_start(session->watch, WATCH_INTERVAL_MS);
    settle(session);
}

static void on_login(struct iscsi_context *iscsi, int status, UNUSED void *data, void *context)
{
    struct session *session = context;
    struct error cause;
    if (status == SCSI_STATUS_GOOD) {
        /* Takes the unit attention that follows a login, which would cost a read a round trip. */
        queue_command(session, NULL, 0);
        return;
    }
    fail(&cause, "%s (check secret_file, iscsi_target and the parent's allow_children)",
         iscsi_get_error(iscsi));
    mark_broken(session, cause.text);
}

static void on_connect(struct iscsi_context *iscsi, int status, UNUSED void *data, void *context)
{
    if (status != SCSI_STATUS_GOOD || iscsi_login_async(iscsi, on_login, context) != 0)
        note_library_failure(context);
}

static struct iscsi_context *new_context(const struct session *session)
{
    const struct session_group *group = session->group;
    struct iscsi_context *iscsi = iscsi_create_context(group->initiator_name);
    assert(iscsi);
    iscsi_set_targetname(iscsi, group->parent->iscsi_target);
    iscsi_set_session_type(iscsi, ISCSI_SESSION_NORMAL);
    iscsi_set_initiator_username_pwd(iscsi, CHAP_USER, group->password);
    iscsi_set_target_username_pwd(iscsi, CHAP_TARGET_USER, group->target_password);
    iscsi_set_header_digest(iscsi, ISCSI_HEADER_DIGEST_NONE); /* every record proves itself */
    iscsi_set_noautoreconnect(iscsi, 1);
    /* The same ISID each time, so that a new login replaces what the target kept of the last. */
    iscsi_set_isid_random(iscsi, 0, session->number);
    return iscsi;
}

static void on_address(struct reconnector *reconnector, const struct address *address)
{
    struct session *session = CONTAINER_OF(reconnector, struct session, reconnector);
    char portal[ADDRESS_TEXT_SIZE];
    session->address = *address;
    session->iscsi = new_context(session);
    if (iscsi_connect_async(session->iscsi, address_format(address, portal), on_connect, session)) {
        note_library_failure(session);
        settle(session);
        return;
    }
    struct event_base *base = loop_base(session->group->loop);
    int fd = iscsi_get_fd(session->iscsi);
    choose_congestion_control(fd);
    session->readable = event_new(base, fd, EV_READ | EV_PERSIST, on_socket, session);
    session->writable = event_new(base, fd, EV_WRITE, on_socket, session);
    event_add(session->readable, NULL);
    event_add(session->writable, NULL);
    session->heard_ms = clock_steady_ms();
    timer_start(session->watch, WATCH_INTERVAL_MS);
}

static void on_unresolved(struct reconnector *reconnector, const char *cause)
{
    struct session *session = CONTAINER_OF(reconnector, struct session, reconnector);
    reconnector_retry(reconnector);
    session->group->on_down(session->group, session, false, cause);
}

void session_group_identify(struct session_group *group, const char *kind,
                            const struct secret *secret)
{
    (void)snprintf(group->initiator_name, sizeof group->initiator_name,
                   "iqn.2026-01.example.spirula:%s-%016" PRIx64, kind, random_number());
    secret_chap_password(secret, group->password);
    secret_chap_target_password(secret, group->target_password);
}

struct session *session_new(struct session_group *group, unsigned number)
{
    struct session *session = must_zalloc(sizeof *session);
    session->group = group;
    session->number = number;
    TAILQ_INIT(&session->sent);
    TAILQ_INIT(&session->answered);
    session->watch = evtimer_new(loop_base(group->loop), on_watch, session);
    session->reconnector = (struct reconnector){.resolver = group->resolver,
                                                .host = group->parent->title,
                                                .port = group->parent->iscsi_port,
                                                .max_pause_ms = MAX_PAUSE_MS,
                                                .on_address = on_address,
                                                .on_failure = on_unresolved};
    reconnector_start(&session->reconnector, group->loop);
    return session;
}

void session_free(struct session *session)
{
    struct commands ended = TAILQ_HEAD_INITIALIZER(ended);
    disconnect(session, &ended);
    finish_commands(session, &ended);
    reconnector_stop(&session->reconnector);
    event_free(session->watch);
    free(session);
}

unsigned session_number(const struct session *session)
{
    return session->number;
}

bool session_is_up(const struct session *session)
{
    return session->up;
}

struct session_load session_load(const struct session *session)
{
    return session->load;
}

int64_t session_heard_ms(const struct session *session)
{
    return session->heard_ms;
}

static void queue_read(struct session *session, struct transfer *transfer)
{
    assert(session->up);
    session->load.reads++;
    session->load.bytes += transfer->length;
    queue_command(session, transfer, 0);
}

void session_read(struct session *session, struct transfer *transfer)
{
    queue_read(session, transfer);
    if (session->unsent++ == 0) /* sent once the dispatcher has handed over all that it has */
        event_active(session->writable, EV_WRITE, 0);
}

void session_fill(struct session *session, struct filler *filler, unsigned pieces)
{
    assert(pieces > 0 && filler->pending == 0);
    session->filler = filler;
    filler->pending = pieces;
    for (unsigned i = 0; i < pieces; i++)
        queue_read(session, &filler->piece);
    settle(session);
}

int64_t session_round_trip_us(const struct session *session)
{
    struct tcp_info info = {0};
    (void)getsockopt(iscsi_get_fd(session->iscsi), IPPROTO_TCP, TCP_INFO, &info,
                     &(socklen_t){sizeof info});
    return info.tcpi_min_rtt;
}
