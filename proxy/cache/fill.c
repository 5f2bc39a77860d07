/* The writer and its readers may be on different workers. The lock guards positions and the window,
 * but not the bytes: the writer only appends past `written`, and a reader only takes what lies
 * before it, with a reference of its own to the blob.
 *
 * No wake-up is lost because each side sets its flag (`waiting`, `writer_paused`) under the same
 * lock under which it found nothing to do. Wake-ups are sent under that lock too, since their owner
 * may free them as soon as it has left the fill. */
#include "proxy/cache/fill.h"

#include "proxy/net/stream.h"

#include <assert.h>
#include <stdlib.h>
#include <string.h>

/* How far the writer runs ahead of its fastest reader. Socket buffers do the smoothing. */
#define LEAD (3 * SLICE_SIZE)

struct fill *fill_new(struct wakeup *writer, struct account *account)
{
    struct fill *fill = must_zalloc(sizeof *fill);
    atomic_init(&fill->references, 1);
    pthread_mutex_init(&fill->lock, NULL);
    fill->writer = writer;
    fill->account = account_hold(account);
    return fill;
}

static uint64_t end_of_buffer(const struct fill *fill, size_t index)
{
    return index + 1 < fill->buffer_count ? fill->window[index + 1].start : fill->written;
}

static void drop_oldest(struct fill *fill)
{
    struct blob *blob = fill->window[0].blob;
    fill->available.start = end_of_buffer(fill, 0);
    memmove(fill->window, fill->window + 1, --fill->buffer_count * sizeof *fill->window);
    account_refund(fill->account, RESOURCE_BYTES, blob->capacity);
    blob_release(blob);
}

static void drop_before(struct fill *fill, uint64_t offset)
{
    while (fill->buffer_count > fill->keeps_latest && end_of_buffer(fill, 0) <= offset)
        drop_oldest(fill);
}

/* From the slowest reader's position to the fastest's. With no reader, nobody is behind. */
static struct extent spread_of_readers(const struct fill *fill)
{
    struct extent spread = {fill->written, LIST_EMPTY(&fill->readers) ? fill->written : 0};
    struct fill_reader *reader;
    LIST_FOREACH (reader, &fill->readers, link) {
        spread.start = MIN(spread.start, reader->position);
        spread.end = MAX(spread.end, MIN(reader->position, fill->written));
    }
    return spread;
}

static void drop_what_all_have_sent(struct fill *fill)
{
    if (fill->buffer_count > fill->keeps_latest)
        drop_before(fill, spread_of_readers(fill).start);
}

static void release(struct fill *fill)
{
    if (atomic_fetch_sub(&fill->references, 1) != 1)
        return;
    struct outcome *outcome = &fill->outcome;
    if (outcome->stream)
        stream_close(outcome->stream);
    object_release(outcome->object);
    text_free(&outcome->cache_status);
    text_free(&outcome->text);
    text_free(&outcome->content_type);
    text_free(&outcome->early_bytes);
    text_free(&fill->interim);
    while (fill->buffer_count)
        drop_oldest(fill);
    account_release(fill->account);
    pthread_mutex_destroy(&fill->lock);
    free(fill);
}

static void wake_waiting_readers(struct fill *fill)
{
    struct fill_reader *reader;
    LIST_FOREACH (reader, &fill->readers, link) {
        if (reader->waiting)
            wakeup_send(reader->wakeup);
        reader->waiting = false;
    }
}

static void wake_paused_writer(struct fill *fill)
{
    if (fill->writer && fill->writer_paused) {
        fill->writer_paused = false;
        wakeup_send(fill->writer);
    }
}

void fill_expect(struct fill *fill, const struct version *version, struct extent extent)
{
    pthread_mutex_lock(&fill->lock);
    fill->has_version = version != NULL;
    if (version)
        fill->version = *version;
    fill->available = extent;
    fill->written = extent.start;
    pthread_mutex_unlock(&fill->lock);
}

/* The outcome was written without the lock. Readers look at it only after they have seen this. */
void fill_publish(struct fill *fill)
{
    pthread_mutex_lock(&fill->lock);
    assert(fill->state == FILL_AWAITING_OUTCOME);
    fill->state = FILL_STREAMING;
    wake_waiting_readers(fill);
    pthread_mutex_unlock(&fill->lock);
}

void fill_wake_readers(struct fill *fill)
{
    pthread_mutex_lock(&fill->lock);
    wake_waiting_readers(fill);
    pthread_mutex_unlock(&fill->lock);
}

bool fill_wants_more(struct fill *fill, bool is_crowded)
{
    pthread_mutex_lock(&fill->lock);
    uint64_t fastest = spread_of_readers(fill).end;
    if (is_crowded)
        drop_before(fill, fastest);
    bool has_place = fill->buffer_count < FILL_WINDOW || end_of_buffer(fill, 0) <= fastest;
    bool wanted = has_place && fill->written - fastest < (is_crowded ? 1 : LEAD);
    fill->writer_paused = !wanted;
    pthread_mutex_unlock(&fill->lock);
    return wanted;
}

bool fill_has_joiners(struct fill *fill)
{
    pthread_mutex_lock(&fill->lock);
    const struct fill_reader *reader = LIST_FIRST(&fill->readers);
    bool has_joiners = reader && (!reader->is_starter || LIST_NEXT(reader, link));
    pthread_mutex_unlock(&fill->lock);
    return has_joiners;
}

bool fill_has_readers(struct fill *fill)
{
    pthread_mutex_lock(&fill->lock);
    bool has_readers = !LIST_EMPTY(&fill->readers);
    pthread_mutex_unlock(&fill->lock);
    return has_readers;
}

void fill_add_buffer(struct fill *fill, struct blob *blob)
{
    pthread_mutex_lock(&fill->lock);
    if (fill->buffer_count == FILL_WINDOW)
        drop_oldest(fill); /* whoever still needs it is too slow to be waited for */
    fill->window[fill->buffer_count++] = (struct fill_buffer){blob_hold(blob), fill->written};
    fill->keeps_latest = true;
    pthread_mutex_unlock(&fill->lock);
}

void fill_end_buffer(struct fill *fill)
{
    pthread_mutex_lock(&fill->lock);
    fill->keeps_latest = false;
    drop_what_all_have_sent(fill);
    pthread_mutex_unlock(&fill->lock);
}

void fill_advance(struct fill *fill, uint64_t written)
{
    pthread_mutex_lock(&fill->lock);
    fill->written = written;
    wake_waiting_readers(fill);
    pthread_mutex_unlock(&fill->lock);
}

void fill_close(struct fill *fill, bool complete)
{
    pthread_mutex_lock(&fill->lock);
    assert(fill->state == FILL_STREAMING);
    fill->state = complete ? FILL_COMPLETE : FILL_BROKEN;
    if (complete)
        fill->available.end = fill->written;
    fill->writer = NULL; /* the fetch frees it, and readers may stay for long */
    wake_waiting_readers(fill);
    pthread_mutex_unlock(&fill->lock);
    release(fill);
}

void fill_attach(struct fill *fill, struct fill_reader *reader, struct wakeup *wakeup,
                 uint64_t position)
{
    assert(!reader->fill);
    atomic_fetch_add(&fill->references, 1);
    *reader = (struct fill_reader){.fill = fill, .wakeup = wakeup, .position = position};
    pthread_mutex_lock(&fill->lock);
    LIST_INSERT_HEAD(&fill->readers, reader, link);
    wake_paused_writer(fill);
    pthread_mutex_unlock(&fill->lock);
}

void fill_detach(struct fill_reader *reader)
{
    struct fill *fill = reader->fill;
    if (!fill)
        return;
    pthread_mutex_lock(&fill->lock);
    LIST_REMOVE(reader, link);
    drop_what_all_have_sent(fill);
    /* Even a writer that is not paused must hear that the last reader has gone. */
    fill->writer_paused |= LIST_EMPTY(&fill->readers);
    wake_paused_writer(fill);
    pthread_mutex_unlock(&fill->lock);
    reader->fill = NULL;
    release(fill);
}

struct outcome *fill_outcome(struct fill_reader *reader)
{
    struct fill *fill = reader->fill;
    pthread_mutex_lock(&fill->lock);
    bool published = fill->state != FILL_AWAITING_OUTCOME;
    reader->waiting |= !published;
    pthread_mutex_unlock(&fill->lock);
    return published ? &fill->outcome : NULL;
}

bool fill_is_far_from(struct fill *fill, uint64_t offset)
{
    pthread_mutex_lock(&fill->lock);
    bool is_far = offset >= fill->written + FILL_NEAR;
    pthread_mutex_unlock(&fill->lock);
    return is_far;
}

struct extent fill_seek(struct fill_reader *reader, uint64_t position)
{
    struct fill *fill = reader->fill;
    pthread_mutex_lock(&fill->lock);
    if (position != reader->position) {
        reader->position = position;
        drop_what_all_have_sent(fill);
        wake_paused_writer(fill);
    }
    struct extent available = fill->available;
    pthread_mutex_unlock(&fill->lock);
    return available;
}

static enum fill_result read_locked(struct fill *fill, uint64_t offset, struct bytes *data)
{
    if (offset < fill->available.start)
        return FILL_BEHIND;
    if (offset < fill->written) {
        size_t index = 0;
        while (end_of_buffer(fill, index) <= offset)
            index++;
        struct fill_buffer buffer = fill->window[index];
        *data = (struct bytes){blob_hold(buffer.blob), buffer.blob->data + (offset - buffer.start),
                               end_of_buffer(fill, index) - offset};
        return FILL_DATA;
    }
    if (offset >= fill->available.end)
        return FILL_PAST;
    return fill->state == FILL_BROKEN ? FILL_FAILED : FILL_WAIT;
}

enum fill_result fill_read(struct fill_reader *reader, uint64_t offset, struct bytes *data)
{
    struct fill *fill = reader->fill;
    pthread_mutex_lock(&fill->lock);
    enum fill_result result = read_locked(fill, offset, data);
    reader->waiting = result == FILL_WAIT;
    pthread_mutex_unlock(&fill->lock);
    return result;
}
