/* Everything here but kernel_device_open runs on the arbitral thread. */
#include "child-proxy/iscsi/kernel_device.h"

#include "base/clock.h"
#include "base/log.h"
#include "base/metrics/counters.h"
#include "base/net/reconnect.h"
#include "child-proxy/iscsi/direct_reader.h"
#include "proxy/budget/wan_rate.h"

#include <assert.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#define MAX_MERGED_LENGTH (256 * KIB)
#define WATCH_INTERVAL_MS 250
#define SILENCE_MS 3000   /* with reads under way and none answered, the device counts as hung */
#define MAX_READ_MS 30000 /* for a read that stays unanswered while others go on */
#define MAX_PAUSE_MS 1000

/* A transfer, or with none the probe that opens the device. */
struct request {
    TAILQ_ENTRY(request) link;
    struct kernel_device *self;
    struct transfer *transfer;
    struct direct_read *read;
    int64_t started_ms;
};

struct kernel_device {
    struct lun lun;
    struct initiator_options options;
    struct direct_reader *reader;
    struct reconnector
        reconnector; /* paces the probes, and finds the address that the access log shows */
    struct address address;
    struct event *watch;
    struct event *rate_timers[WAN_PRIORITY_COUNT]; /* for when wan_rate lets each go on */
    TAILQ_HEAD(, request) requests;                /* oldest first */
    unsigned request_count;
    int64_t answered_ms;
    struct error logged; /* the failure last logged, so that a lasting one is logged once */
};

static struct kernel_device *kernel_device_of(struct device *device)
{
    return CONTAINER_OF(lun_of(device), struct kernel_device, lun);
}

static void set_up(struct kernel_device *self, bool up)
{
    count_add(COUNTER_ISCSI_SESSIONS, (int64_t)up - self->lun.sessions_up);
    self->lun.sessions_up = up;
    self->lun.sessions_warm = up;
}

static void finish(struct kernel_device *self, struct request *request, int error)
{
    struct transfer *transfer = request->transfer;
    TAILQ_REMOVE(&self->requests, request, link);
    self->request_count--;
    free(request);
    if (!transfer)
        return;
    if (error)
        count(COUNTER_ISCSI_READ_FAILURES);
    else
        count_add(COUNTER_ISCSI_READ_BYTES, (int64_t)transfer->length);
    transfer_done(transfer, error);
}

static void abandon_all(struct kernel_device *self)
{
    set_up(self, false);
    for (struct request *request = TAILQ_FIRST(&self->requests), *next; request; request = next) {
        next = TAILQ_NEXT(request, link);
        direct_read_abandon(request->read);
        finish(self, request, EIO);
    }
}

static void go_down(struct kernel_device *self, const char *cause)
{
    abandon_all(self);
    reconnector_retry(&self->reconnector);
    if (strcmp(cause, self->logged.text) == 0)
        return;
    fail(&self->logged, "%s", cause);
    log_warning("parent %s: cannot read %s: %s", self->options.parent->title,
                self->options.parent->device, cause);
}

static void come_up(struct kernel_device *self)
{
    log_info("parent %s: reading %s", self->options.parent->title, self->options.parent->device);
    self->logged.text[0] = '\0';
    set_up(self, true);
    self->options.on_reachable(self->options.context, &self->address);
}

static void scatter(const struct transfer *transfer, const char *bytes)
{
    for (int i = 0; i < transfer->buffer_count; i++) {
        memcpy(transfer->buffers[i].iov_base, bytes, transfer->buffers[i].iov_len);
        bytes += transfer->buffers[i].iov_len;
    }
}

static void on_read(void *context, int error, const char *bytes)
{
    struct request *request = context;
    struct kernel_device *self = request->self;
    self->answered_ms = clock_steady_ms();
    if (!error && request->transfer)
        scatter(request->transfer, bytes);
    finish(self, request, error);
    if (error)
        go_down(self, strerror(error));
    else if (!self->lun.sessions_up)
        come_up(self);
}

static void on_watch(UNUSED evutil_socket_t fd, UNUSED short events, void *context)
{
    struct kernel_device *self = context;
    struct request *oldest = TAILQ_FIRST(&self->requests);
    if (!oldest)
        return;
    int64_t now_ms = clock_steady_ms();
    if (now_ms - MAX(self->answered_ms, oldest->started_ms) >= SILENCE_MS ||
        now_ms - oldest->started_ms >= MAX_READ_MS)
        go_down(self, "the device does not answer");
    else
        timer_start(self->watch, WATCH_INTERVAL_MS);
}

static void submit(struct kernel_device *self, struct transfer *transfer)
{
    struct request *request = must_alloc(sizeof *request);
    *request =
        (struct request){.self = self, .transfer = transfer, .started_ms = clock_steady_ms()};
    TAILQ_INSERT_TAIL(&self->requests, request, link);
    self->request_count++;
    request->read = direct_read_start(
        self->reader, &(struct direct_order){.offset = transfer ? transfer->offset : 0,
                                             .length = transfer ? transfer->length : SECTOR_SIZE,
                                             .reopen = !transfer,
                                             .done = on_read,
                                             .context = request});
    if (!evtimer_pending(self->watch, NULL))
        timer_start(self->watch, WATCH_INTERVAL_MS);
}

static void on_address(struct reconnector *reconnector, const struct address *address)
{
    struct kernel_device *self = CONTAINER_OF(reconnector, struct kernel_device, reconnector);
    self->address = *address;
    submit(self, NULL);
}

static void on_unresolved(struct reconnector *reconnector, const char *cause)
{
    go_down(CONTAINER_OF(reconnector, struct kernel_device, reconnector), cause);
}

static enum wan_priority priority_of(enum io_class class)
{
    return class == IO_DEMAND ? WAN_URGENT : class == IO_BULK ? WAN_ORDINARY : WAN_LAST;
}

static void on_rate_timer(UNUSED evutil_socket_t fd, UNUSED short events, void *context)
{
    struct kernel_device *self = context;
    arbiter_device_ready(&self->lun.device);
}

static bool rate_allows(struct kernel_device *self, enum wan_priority priority)
{
    struct wan_rate *rate = self->options.wan_rate;
    int64_t delay_us = rate ? wan_rate_delay_us(rate, priority, clock_steady_us()) : 0;
    if (delay_us)
        timer_start(self->rate_timers[priority], (delay_us + 999) / 1000);
    return delay_us == 0;
}

/* Half of the threads are kept for reads that a client waits for. */
static bool has_room(struct device *device, enum io_class class)
{
    struct kernel_device *self = kernel_device_of(device);
    return self->request_count <
               (class == IO_DEMAND ? DIRECT_READER_MAX_THREADS : DIRECT_READER_MAX_THREADS / 2) &&
           (!self->lun.sessions_up || rate_allows(self, priority_of(class)));
}

static void start(struct device *device, struct transfer *transfer)
{
    assert(transfer->kind == IO_READ);
    struct kernel_device *self = kernel_device_of(device);
    if (!self->lun.sessions_up) {
        transfer_done(transfer, ENOTCONN);
        return;
    }
    count(COUNTER_ISCSI_READS);
    if (self->options.wan_rate)
        wan_rate_spend(self->options.wan_rate, priority_of(transfer->class), transfer->length,
                       clock_steady_us());
    submit(self, transfer);
}

static void close_device(struct device *device)
{
    struct kernel_device *self = kernel_device_of(device);
    abandon_all(self);
    direct_reader_free(self->reader);
    reconnector_stop(&self->reconnector);
    resolver_free(self->reconnector.resolver);
    event_free(self->watch);
    for (size_t i = 0; i < WAN_PRIORITY_COUNT; i++)
        event_free(self->rate_timers[i]);
    free(self);
}

static void begin_probing(void *argument)
{
    struct kernel_device *self = argument;
    struct loop *loop = arbiter_loop(self->options.arbiter);
    self->reader = direct_reader_new(loop, self->options.parent->device);
    self->watch = evtimer_new(loop_base(loop), on_watch, self);
    for (size_t i = 0; i < WAN_PRIORITY_COUNT; i++)
        self->rate_timers[i] = evtimer_new(loop_base(loop), on_rate_timer, self);
    self->reconnector = (struct reconnector){.resolver = resolver_new(loop, self->options.config),
                                             .host = self->options.parent->title,
                                             .max_pause_ms = MAX_PAUSE_MS,
                                             .on_address = on_address,
                                             .on_failure = on_unresolved};
    reconnector_start(&self->reconnector, loop);
}

struct device *kernel_device_open(const struct initiator_options *options)
{
    static const struct device_ops ops = {has_room, start, close_device, NULL};
    struct kernel_device *self = must_zalloc(sizeof *self);
    self->options = *options;
    self->lun.sessions = 1;
    self->lun.device = (struct device){
        .ops = &ops, .name = options->parent->title, .max_merged_length = MAX_MERGED_LENGTH};
    TAILQ_INIT(&self->requests);
    arbiter_attach(options->arbiter, &self->lun.device);
    loop_call(arbiter_loop(options->arbiter), begin_probing, self);
    return &self->lun.device;
}
