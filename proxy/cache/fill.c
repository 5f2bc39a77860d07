#include "proxy/cache/fill.h"

#include "proxy/net/stream.h"

#include <assert.h>
#include <stdlib.h>

/* How far the writer runs ahead of its fastest reader. Socket buffers do the smoothing. */
#define LEAD (2 * SLICE_SIZE)

struct fill *fill_new(struct wakeup *writer)
{
    struct fill *fill = must_zalloc(sizeof *fill);
    atomic_init(&fill->references, 1);
    pthread_mutex_init(&fill->lock, NULL);
    fill->writer = writer;
    return fill;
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
    for (size_t i = 0; i < FILL_WINDOW_SLICES; i++)
        blob_release(fill->window[i]);
    pthread_mutex_destroy(&fill->lock);
    free(fill);
}

static struct blob **window_slot(struct fill *fill, uint64_t offset)
{
    return &fill->window[offset / SLICE_SIZE % FILL_WINDOW_SLICES];
}

static void wake_readers_before(struct fill *fill, uint64_t offset)
{
    struct fill_reader *reader;
    LIST_FOREACH (reader, &fill->readers, link) {
        if (reader->waiting && reader->position < offset) {
            reader->waiting = false;
            wakeup_send(reader->wakeup);
        }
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

void fill_publish(struct fill *fill)
{
    pthread_mutex_lock(&fill->lock);
    assert(fill->state == FILL_AWAITING_OUTCOME);
    fill->state = FILL_STREAMING;
    wake_readers_before(fill, UINT64_MAX);
    pthread_mutex_unlock(&fill->lock);
}

void fill_wake_readers(struct fill *fill)
{
    pthread_mutex_lock(&fill->lock);
    wake_readers_before(fill, UINT64_MAX);
    pthread_mutex_unlock(&fill->lock);
}

bool fill_wants_more(struct fill *fill, uint64_t max_lag)
{
    pthread_mutex_lock(&fill->lock);
    bool wanted = LIST_EMPTY(&fill->readers);
    bool held_back = false;
    struct fill_reader *reader;
    LIST_FOREACH (reader, &fill->readers, link) {
        uint64_t lag = fill->written - MIN(reader->position, fill->written);
        wanted |= lag < LEAD;
        held_back |= reader->committed && lag > max_lag;
    }
    fill->writer_paused = !wanted || held_back;
    pthread_mutex_unlock(&fill->lock);
    return wanted && !held_back;
}

bool fill_has_readers(struct fill *fill)
{
    pthread_mutex_lock(&fill->lock);
    bool has_readers = !LIST_EMPTY(&fill->readers);
    pthread_mutex_unlock(&fill->lock);
    return has_readers;
}

/* Lets go of the slices that every reader has passed, and of one more if the window is full. */
static void slide_window(struct fill *fill)
{
    uint64_t next_index = fill->written / SLICE_SIZE;
    uint64_t keep_from = next_index;
    struct fill_reader *reader;
    LIST_FOREACH (reader, &fill->readers, link)
        keep_from = MIN(keep_from, reader->position / SLICE_SIZE);
    if (next_index - keep_from >= FILL_WINDOW_SLICES)
        keep_from = next_index - FILL_WINDOW_SLICES + 1;
    while (fill->available.start / SLICE_SIZE < keep_from) {
        struct blob **slot = window_slot(fill, fill->available.start);
        blob_release(*slot);
        *slot = NULL;
        fill->available.start += SLICE_SIZE - fill->available.start % SLICE_SIZE;
    }
}

void fill_add_slice(struct fill *fill, struct blob *slice)
{
    pthread_mutex_lock(&fill->lock);
    slide_window(fill);
    struct blob **slot = window_slot(fill, fill->written);
    assert(!*slot);
    *slot = blob_hold(slice);
    pthread_mutex_unlock(&fill->lock);
}

void fill_advance(struct fill *fill, uint64_t written)
{
    pthread_mutex_lock(&fill->lock);
    fill->written = written;
    wake_readers_before(fill, written);
    pthread_mutex_unlock(&fill->lock);
}

void fill_close(struct fill *fill, bool complete)
{
    pthread_mutex_lock(&fill->lock);
    assert(fill->state == FILL_STREAMING);
    fill->state = complete ? FILL_COMPLETE : FILL_BROKEN;
    if (complete)
        fill->available.end = fill->written;
    fill->writer = NULL;
    wake_readers_before(fill, UINT64_MAX);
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

static void move_reader(struct fill_reader *reader, uint64_t position)
{
    if (position != reader->position)
        wake_paused_writer(reader->fill);
    reader->position = position;
}

struct extent fill_seek(struct fill_reader *reader, uint64_t position, bool commit)
{
    struct fill *fill = reader->fill;
    pthread_mutex_lock(&fill->lock);
    move_reader(reader, position);
    reader->committed |= commit;
    struct extent available = fill->available;
    pthread_mutex_unlock(&fill->lock);
    return available;
}

static enum fill_result read_locked(struct fill *fill, uint64_t offset, struct bytes *data)
{
    if (offset < fill->available.start)
        return FILL_BEHIND;
    if (offset < fill->written) {
        struct blob *slice = *window_slot(fill, offset);
        size_t within = offset % SLICE_SIZE;
        *data = (struct bytes){blob_hold(slice), slice->data + within,
                               MIN(SLICE_SIZE - within, fill->written - offset)};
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
    move_reader(reader, offset);
    enum fill_result result = read_locked(fill, offset, data);
    reader->waiting = result == FILL_WAIT;
    pthread_mutex_unlock(&fill->lock);
    return result;
}
