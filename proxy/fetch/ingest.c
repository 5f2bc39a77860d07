#include "proxy/fetch/ingest.h"

#include "base/clock.h"
#include "proxy/storage/memory_tier.h"

#define NEARLY_STORED (4 * MIB)
/* A stream of events may stay open for hours, and needs no more than this. */
#define SMALLEST_PIECE (4 * KIB)
#define PIECE_GROWTH 4
#define SLOW_BUFFER_MS 500

bool keep_unless_cancelled(struct cache *cache, struct fill *fill, struct object *object,
                           enum keeping keeping)
{
    if (atomic_load(&fill->cancelled) || fill->outcome.from_owner)
        return false;
    enum kept kept = cache_keep_object(cache, object, keeping);
    if (!atomic_load(&fill->cancelled))
        return kept == KEPT_FOR_NOW;
    cache_drop_object(cache, object);
    return false;
}

void ingest_store_in(struct ingest *ingest, struct cache *cache, struct object *object)
{
    ingest->cache = cache;
    ingest->object = object_hold(object);
}

void ingest_begin(struct ingest *ingest, struct fill *fill, struct extent extent)
{
    const struct object *object = ingest->object;
    ingest->fill = fill;
    ingest->extent = extent;
    ingest->offset = extent.start;
    ingest->piece_size = extent.end == LENGTH_UNKNOWN ? SMALLEST_PIECE : SLICE_SIZE;
    fill_expect(fill, object && object_is_sliced(object) ? &object->parts.version : NULL, extent);
}

void ingest_keep_head(struct ingest *ingest)
{
    if (ingest->object->resumable)
        ingest->owes_disk |=
            keep_unless_cancelled(ingest->cache, ingest->fill, ingest->object, ingest->keeping);
}

void ingest_free(struct ingest *ingest)
{
    blob_release(ingest->buffer);
    bytes_release(&ingest->first_slice);
    prefix_digest_free(ingest->taken);
    prefix_digest_free(ingest->repeated);
    boundary_swap_free(ingest->swap);
    object_release(ingest->object);
}

void ingest_receive(struct ingest *ingest, struct extent carried, uint64_t total,
                    bool has_content_length)
{
    ingest->extent.end = MIN(ingest->extent.end, total);
    ingest->unread = carried;
    if (carried.end == LENGTH_UNKNOWN)
        ingest->unread.end = ingest->extent.end;
    ingest->is_delimited = has_content_length;
    prefix_digest_free(ingest->repeated);
    ingest->repeated = NULL;
}

void ingest_compare_prefix(struct ingest *ingest, bool checks_length)
{
    ingest->checks_length = checks_length;
    struct extent prefix = prefix_digest_extent(ingest->taken);
    if (prefix.start < prefix.end)
        ingest->repeated = prefix_digest_new_like(ingest->taken);
}

void ingest_swap_boundary(struct ingest *ingest, struct span from, struct span to)
{
    boundary_swap_free(ingest->swap);
    ingest->swap = boundary_swap_new(from, to);
}

static bool takes_next_byte(const struct ingest *ingest)
{
    return ingest->unread.start == ingest->offset &&
           ingest->offset < MIN(ingest->extent.end, ingest->unread.end);
}

bool ingest_needs_buffer(const struct ingest *ingest)
{
    return !ingest->buffer && takes_next_byte(ingest);
}

size_t ingest_buffer_size(const struct ingest *ingest, size_t largest_piece)
{
    size_t within = ingest->offset % SLICE_SIZE;
    size_t size = MIN(SLICE_SIZE - within, ingest->extent.end - ingest->offset);
    return ingest->object && within == 0 ? size : MIN(size, MIN(ingest->piece_size, largest_piece));
}

void ingest_add_buffer(struct ingest *ingest, size_t size)
{
    ingest->buffer = blob_new(size);
    ingest->buffer_start = ingest->offset;
    ingest->buffer_ms = clock_steady_ms();
    if (ingest->offset % SLICE_SIZE == 0)
        ingest->slice_began_ms = ingest->buffer_ms;
    ingest->piece_size = MIN(ingest->piece_size * PIECE_GROWTH, SLICE_SIZE);
    fill_add_buffer(ingest->fill, ingest->buffer);
}

static void end_buffer(struct ingest *ingest)
{
    blob_release(ingest->buffer);
    ingest->buffer = NULL;
    fill_end_buffer(ingest->fill);
}

bool ingest_yield_slow_buffer(struct ingest *ingest, int64_t now_ms)
{
    if (!ingest->buffer || ingest->buffer->capacity <= SMALLEST_PIECE || ingest->finished ||
        ingest_is_unconfirmed(ingest) || now_ms - ingest->buffer_ms < SLOW_BUFFER_MS)
        return false;
    ingest->piece_size = SMALLEST_PIECE;
    end_buffer(ingest);
    return true;
}

size_t ingest_room(struct ingest *ingest, char *scratch, size_t scratch_size, char **room)
{
    if (takes_next_byte(ingest)) {
        size_t used = ingest->offset - ingest->buffer_start;
        *room = ingest->room = ingest->buffer->data + used;
        return MIN(ingest->buffer->capacity - used,
                   MIN(ingest->extent.end, ingest->unread.end) - ingest->offset);
    }
    *room = ingest->room = scratch;
    uint64_t at = ingest->unread.start;
    uint64_t stop = at < ingest->offset ? ingest->offset : ingest->unread.end;
    if (ingest->repeated && at < prefix_digest_extent(ingest->repeated).start)
        stop = prefix_digest_extent(ingest->repeated).start;
    /* An origin may send more than it announced: one byte of room lets ingest_add see that. */
    return MAX(MIN(stop - at, scratch_size), 1);
}

/* The buffer's bytes if they start a slice, in a blob that wastes no room; or else nothing. */
static struct bytes slice_in_buffer(const struct ingest *ingest)
{
    if (!ingest->buffer || ingest->buffer_start % SLICE_SIZE)
        return (struct bytes){0};
    struct bytes data = {ingest->buffer, ingest->buffer->data,
                         ingest->offset - ingest->buffer_start};
    return data.len == ingest->buffer->capacity ? bytes_hold(data) : bytes_copy(bytes_span(data));
}

/* If the body ends here it is stored whole, and the memory tier may have no copy to give. */
static void remember_first_slice(struct ingest *ingest, struct bytes data)
{
    struct bytes copy = {0};
    if (!memory_get_slice(ingest->cache->memory, &ingest->object->parts.version, 0, false, &copy))
        ingest->first_slice = bytes_hold(data);
    bytes_release(&copy);
}

/* Also after a purge: readers that lag still need the slices, and no later version has their name.
 */
static void keep_slice(struct ingest *ingest)
{
    struct bytes data = slice_in_buffer(ingest);
    enum kept kept = KEPT_NOWHERE;
    if (data.len && !ingest->fill->outcome.from_owner && !ingest->is_unproven)
        kept = cache_keep_slice(ingest->cache, ingest->object, ingest->buffer_start / SLICE_SIZE,
                                data, ingest->keeping);
    if (ingest->offset == SLICE_SIZE && ingest->extent.end == LENGTH_UNKNOWN)
        remember_first_slice(ingest, data);
    ingest->lost_slices |= kept != KEPT;
    ingest->owes_disk |= kept == KEPT_FOR_NOW;
    bytes_release(&data);
}

static void keep_whole(struct ingest *ingest)
{
    struct object *whole = object_clone(ingest->object);
    struct object_parts *parts = &whole->parts;
    parts->length = ingest->offset;
    if (parts->length && !object_is_sliced(whole) && ingest->buffer_start == 0)
        parts->body = slice_in_buffer(ingest);
    /* A body of unknown length that fills one slice exactly has been kept as that slice. */
    if (parts->length == SLICE_SIZE && !parts->body.len &&
        !memory_get_slice(ingest->cache->memory, &parts->version, 0, false, &parts->body))
        parts->body = bytes_hold(ingest->first_slice);
    if (object_is_sliced(whole) || parts->body.len == parts->length)
        ingest->owes_disk |=
            keep_unless_cancelled(ingest->cache, ingest->fill, whole, ingest->keeping);
    object_release(whole);
}

static void keep_what_is_complete(struct ingest *ingest, bool has_grown)
{
    const struct object *object = ingest->object;
    bool ends_object = ingest->finished && (object->parts.length == LENGTH_UNKNOWN ||
                                            object->parts.length == ingest->offset);
    bool ends_slice = ingest->offset % SLICE_SIZE == 0 ? has_grown && object_is_sliced(object)
                                                       : ends_object && ingest->offset > SLICE_SIZE;
    if (ingest->offset > SLICE_SIZE)
        bytes_release(&ingest->first_slice);
    if (ends_slice)
        keep_slice(ingest);
    if (ends_object && !object->resumable && !ingest->is_unproven)
        keep_whole(ingest);
}

bool ingest_is_unconfirmed(const struct ingest *ingest)
{
    bool is_all_read = ingest->unread.start == ingest->unread.end;
    if (ingest->checks_length && ingest->offset == ingest->extent.end)
        return !is_all_read || !ingest->is_delimited;
    return ingest->buffer && !ingest->is_delimited && is_all_read &&
           ingest->unread.end == ingest->offset;
}

/* Passes on what has been taken. The last buffer stays in the fill for readers that come late. */
static void deliver(struct ingest *ingest)
{
    if (ingest->finished)
        return;
    if (ingest_is_unconfirmed(ingest)) {
        fill_advance(ingest->fill, ingest->offset - 1);
        return;
    }
    ingest->finished = ingest->offset == ingest->extent.end && !ingest->repeated;
    bool is_full =
        ingest->buffer && ingest->offset - ingest->buffer_start == ingest->buffer->capacity;
    if (ingest->object)
        keep_what_is_complete(ingest, is_full);
    fill_advance(ingest->fill, ingest->offset);
    if (is_full && !ingest->finished)
        end_buffer(ingest);
}

/* False once the repeated bytes have turned out to differ. */
static bool compare(struct ingest *ingest, uint64_t at, struct span data)
{
    if (!ingest->repeated || at < prefix_digest_extent(ingest->repeated).start)
        return true;
    prefix_digest_add(ingest->repeated, data);
    if (at + data.len < ingest->offset)
        return true;
    bool same = prefix_digests_equal(ingest->repeated, ingest->taken);
    if (same) {
        prefix_digest_free(ingest->repeated);
        ingest->repeated = NULL;
    }
    return same;
}

enum ingest_result ingest_add(struct ingest *ingest, size_t size, bool last)
{
    struct extent *unread = &ingest->unread;
    struct span data = {ingest->room, size};
    if (size > unread->end - unread->start)
        return INGEST_EXCESS;
    if (ingest->swap && !boundary_swap_apply(ingest->swap, ingest->room, size))
        return INGEST_DIFFERS;
    if (size && takes_next_byte(ingest)) {
        if (ingest->taken)
            prefix_digest_add(ingest->taken, data);
        ingest->offset += size;
    } else if (size && !compare(ingest, unread->start, data)) {
        return INGEST_DIFFERS;
    }
    unread->start += size;
    ingest->is_delimited |= last;
    if (last && unread->end == LENGTH_UNKNOWN && unread->start == ingest->offset)
        ingest->extent.end = ingest->offset;
    deliver(ingest);
    /* A little more costs less than a new connection. */
    return ingest->finished && !last && unread->end - unread->start > SLICE_SIZE ? INGEST_SATISFIED
                                                                                 : INGEST_GOES_ON;
}

bool ingest_is_nearly_stored(const struct ingest *ingest, bool is_crowded)
{
    uint64_t end = ingest->extent.end;
    /* With nothing left, finishing saves the connection. */
    if (ingest->offset == end)
        return true;
    if (!ingest->object)
        return false;
    if (is_crowded)
        return ingest->buffer && end - ingest->buffer_start <= ingest->buffer->capacity;
    return (end == LENGTH_UNKNOWN ? ingest->offset : end - ingest->offset) <= NEARLY_STORED;
}
