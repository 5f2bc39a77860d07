#include "proxy/worker/access_log.h"

#include "base/file.h"
#include "base/log.h"
#include "base/metrics/counters.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdlib.h>
#include <unistd.h>

#define FLUSH_DELAY_MS 20
#define FLUSH_SIZE (60 * KIB)
#define MAX_QUEUED (8 * MIB)
#define PIPE_PATIENCE_MS 1000

struct access_log {
    char *path;
    struct loop *writer;
    atomic_size_t queued; /* the memory of batches not yet written */
    struct task reopening;
    atomic_bool reopening_is_due;

    /* The writer's own. */
    int fd;
    bool failing;
    bool mid_line; /* the last write stopped inside a line */
};

struct batch {
    struct task task;
    struct access_log *log;
    struct text lines;
};

struct access_buffer {
    struct access_log *log;
    struct event *flush_timer;
    struct text lines;
};

/* Non-blocking, so that a pipe with no reader, or a stuck one, cannot hang the daemon. */
static int open_file(const char *path, struct error *error)
{
    int fd = open(path, O_WRONLY | O_APPEND | O_CREAT | O_CLOEXEC | O_NONBLOCK | O_NOCTTY, 0640);
    if (fd < 0)
        fail(error, "cannot open the access log %s: %s", path, strerror(errno));
    return fd;
}

static void reopen(struct task *task)
{
    struct access_log *log = CONTAINER_OF(task, struct access_log, reopening);
    atomic_store(&log->reopening_is_due, false);
    struct error error;
    int fd = open_file(log->path, &error);
    if (fd < 0) {
        log_error("%s; lines still go to the old file", error.text);
        return;
    }
    close(log->fd);
    log->fd = fd;
    log->mid_line = log->mid_line && lseek(fd, 0, SEEK_END) != 0;
}

struct access_log *access_log_open(const char *path, struct error *error)
{
    int fd = open_file(path, error);
    if (fd < 0)
        return NULL;
    struct access_log *log = must_zalloc(sizeof *log);
    log->path = must_strdup(path);
    log->fd = fd;
    log->reopening.run = reopen;
    log->writer = loop_new("access-log");
    loop_start(log->writer);
    return log;
}

void access_log_reopen(struct access_log *log)
{
    if (!atomic_exchange(&log->reopening_is_due, true))
        loop_post(log->writer, &log->reopening);
}

void access_log_close(struct access_log *log)
{
    loop_stop(log->writer);
    loop_free(log->writer);
    close(log->fd);
    free(log->path);
    free(log);
}

static void count_dropped(struct span lines)
{
    for (; lines.len; span_cut(&lines, '\n'))
        count(COUNTER_ACCESS_LOG_DROPPED);
}

static bool wait_for_room(const struct access_log *log)
{
    struct pollfd file = {.fd = log->fd, .events = POLLOUT};
    return errno == EAGAIN && !log->failing && poll(&file, 1, PIPE_PATIENCE_MS) > 0;
}

/* Returns what could not be written. */
static struct span write_lines(struct access_log *log, struct span lines)
{
    if (log->mid_line && file_write_all(log->fd, SPAN("\n")) == 0)
        return lines;
    size_t written = 0;
    do
        written += file_write_all(log->fd, span_skip(lines, written));
    while (written < lines.len && wait_for_room(log));
    log->mid_line = written && lines.at[written - 1] != '\n';
    return span_skip(lines, written);
}

static void write_batch(struct task *task)
{
    struct batch *batch = CONTAINER_OF(task, struct batch, task);
    struct access_log *log = batch->log;
    struct span lost = write_lines(log, text_span(&batch->lines));
    if (lost.len && !log->failing)
        log_error("cannot write the access log %s: %s", log->path, strerror(errno));
    log->failing = lost.len > 0;
    count_dropped(lost);
    atomic_fetch_sub(&log->queued, batch->lines.capacity);
    text_free(&batch->lines);
    free(batch);
}

static void flush(struct access_buffer *buffer)
{
    struct access_log *log = buffer->log;
    if (buffer->lines.len == 0)
        return;
    if (atomic_load(&log->queued) >= MAX_QUEUED) {
        count_dropped(text_span(&buffer->lines));
        buffer->lines.len = 0;
        return;
    }
    struct batch *batch = must_alloc(sizeof *batch);
    *batch = (struct batch){{.run = write_batch}, log, buffer->lines};
    buffer->lines = (struct text){0};
    atomic_fetch_add(&log->queued, batch->lines.capacity);
    loop_post(log->writer, &batch->task);
}

static void on_flush_timer(UNUSED evutil_socket_t fd, UNUSED short what, void *buffer)
{
    flush(buffer);
}

struct access_buffer *access_buffer_new(struct access_log *log, struct loop *loop)
{
    struct access_buffer *buffer = must_zalloc(sizeof *buffer);
    buffer->log = log;
    buffer->flush_timer = evtimer_new(loop_base(loop), on_flush_timer, buffer);
    return buffer;
}

void access_buffer_free(struct access_buffer *buffer)
{
    flush(buffer);
    event_free(buffer->flush_timer);
    text_free(&buffer->lines);
    free(buffer);
}

static void add_padded(struct text *line, int64_t number, size_t width, char padding, char after)
{
    uint64_t value = (uint64_t)MAX(number, 0);
    for (uint64_t rest = value; rest >= 10 && width > 1; rest /= 10)
        width--;
    for (; width > 1; width--)
        text_add_char(line, padding);
    text_add_number(line, value);
    text_add_char(line, after);
}

/* Percent-encodes whatever could split a field or a line, or pass for markup in a report. */
static void add_field(struct text *line, struct span field, char after)
{
    static const char hex[] = "0123456789ABCDEF";
    static const bool is_markup[128] = {['"'] = true, ['<'] = true, ['>'] = true, ['\\'] = true};
    char *out = text_reserve(line, 3 * field.len + 2);
    if (field.len == 0)
        *out++ = '-';
    for (size_t i = 0; i < field.len; i++) {
        unsigned char byte = (unsigned char)field.at[i];
        if (byte > ' ' && byte <= '~' && !is_markup[byte]) {
            *out++ = (char)byte;
        } else {
            *out++ = '%';
            *out++ = hex[byte >> 4];
            *out++ = hex[byte & 15];
        }
    }
    *out++ = after;
    line->len = (size_t)(out - line->at);
}

/* Squid's "%9d.%03d %6d %s %s/%03d %d %s %s %s %s/%s %s", with no user name. */
static void add_line(struct text *line, const struct access_entry *entry)
{
    add_padded(line, entry->wall_ms / 1000, 9, ' ', '.');
    add_padded(line, entry->wall_ms % 1000, 3, '0', ' ');
    add_padded(line, entry->elapsed_ms, 6, ' ', ' ');
    add_field(line, entry->client, ' ');
    text_add(line, span_of(entry->result));
    text_add(line, entry->aborted ? SPAN("_ABORTED/") : SPAN("/"));
    add_padded(line, entry->status, 3, '0', ' ');
    text_add_number(line, entry->bytes);
    text_add_char(line, ' ');
    add_field(line, entry->method, ' ');
    add_field(line, entry->url, ' ');
    text_add(line, SPAN("- "));
    add_field(line, span_of(entry->hierarchy), '/');
    add_field(line, entry->peer, ' ');
    struct span content_type = entry->content_type;
    add_field(line, span_trim(span_cut(&content_type, ';')), '\n');
}

void access_buffer_add(struct access_buffer *buffer, const struct access_entry *entry)
{
    if (buffer->lines.len == 0)
        timer_start(buffer->flush_timer, FLUSH_DELAY_MS);
    add_line(&buffer->lines, entry);
    if (buffer->lines.len >= FLUSH_SIZE)
        flush(buffer);
}
