#include "proxy/fetch/ingest.h"

#include <string.h>

#define NEARLY_STORED (4 * MIB)
/* The share of a tier that a new slice can count on outliving. */
#define SAFE_SHARE 16

static bool may_keep(struct fill *fill)
{
    return !atomic_load(&fill->cancelled) && !fill->outcome.from_owner;
}

bool keep_unless_cancelled(struct cache *cache, struct fill *fill, struct object *object,
                           enum keeping keeping)
{
    if (!may_keep(fill))
        return false;
    enum kept kept = cache_keep_object(cache, object, keeping);
    if (!atomic_load(&fill->cancelled))
        return kept == KEPT_FOR_NOW;
    cache_drop_object(cache, object);
    return false;
}

static void begin(struct ingest *ingest, struct fill *fill, struct extent extent)
{
    ingest->fill = fill;
    ingest->extent = extent;
    ingest->offset = ingest->slice_end = extent.start;
}

void ingest_begin(struct ingest *ingest, struct fill *fill, struct extent extent)
{
    begin(ingest, fill, extent);
    fill_expect(fill, NULL, extent);
}

void ingest_begin_object(struct ingest *ingest, struct fill *fill, struct extent extent,
                         struct cache *cache, struct object *object, enum tier tier,
                         enum keeping keeping)
{
    begin(ingest, fill, extent);
    ingest->cache = cache;
    ingest->object = object_hold(object);
    ingest->tier = tier;
    ingest->keeping = keeping;
    fill_expect(fill, object_is_sliced(object) ? &object->parts.version : NULL, extent);
}

void ingest_keep_head(struct ingest *ingest)
{
    if (ingest->object->resumable)
        ingest->owes_disk |=
            keep_unless_cancelled(ingest->cache, ingest->fill, ingest->object, ingest->keeping);
}

void ingest_free(struct ingest *ingest)
{
    blob_release(ingest->slice);
    blob_release(ingest->next_slice);
    blob_release(ingest->repeat);
    object_release(ingest->object);
}

/* A reader that falls out of the fill's window needs another way to its bytes. */
static uint64_t max_lag(const struct ingest *ingest)
{
    const uint64_t window = (FILL_WINDOW_SLICES - 1) * SLICE_SIZE;
    if (!ingest->object)
        return window;
    if (ingest->object->resumable)
        return UINT64_MAX;
    if (ingest->lost_slices)
        return window;
    return MAX(window, cache_largest_budget(ingest->cache) / SAFE_SHARE);
}

static size_t room_in_next_slice(struct ingest *ingest, char **room)
{
    /* An origin may send more than it announced: one byte of room lets ingest_add see that. */
    if (ingest->offset == ingest->extent.end) {
        *room = &ingest->excess;
        return 1;
    }
    size_t within = ingest->offset % SLICE_SIZE;
    size_t size = MIN(SLICE_SIZE - within, ingest->extent.end - ingest->offset);
    if (!ingest->next_slice) {
        if (ingest->slice && !fill_wants_more(ingest->fill, max_lag(ingest)))
            return 0;
        ingest->next_slice = blob_new(within + size);
    }
    *room = ingest->next_slice->data + within;
    return size;
}

static void enter_next_slice(struct ingest *ingest)
{
    blob_release(ingest->slice);
    ingest->slice = ingest->next_slice;
    ingest->next_slice = NULL;
    ingest->slice_end = MIN((ingest->offset / SLICE_SIZE + 1) * SLICE_SIZE, ingest->extent.end);
    fill_add_slice(ingest->fill, ingest->slice);
}

size_t ingest_room(struct ingest *ingest, char **room)
{
    if (ingest->repeat) {
        size_t within = ingest->repeat_offset % SLICE_SIZE;
        *room = ingest->repeat->data + within;
        return MIN(SLICE_SIZE - within, ingest->offset - ingest->repeat_offset);
    }
    if (ingest->offset == ingest->slice_end)
        return room_in_next_slice(ingest, room);
    *room = ingest->slice->data + ingest->offset % SLICE_SIZE;
    return ingest->slice_end - ingest->offset;
}

static uint64_t add_to_digest(uint64_t digest, const struct blob *slice)
{
    uint64_t pair[] = {digest, span_hash((struct span){slice->data, SLICE_SIZE})};
    return span_hash((struct span){(const char *)pair, sizeof pair});
}

static bool can_rewind(const struct ingest *ingest)
{
    return ingest->tier == TIER_SIBLING && ingest->object && !ingest->object->resumable;
}

bool ingest_rewind(struct ingest *ingest)
{
    if (!can_rewind(ingest) || ingest->finished)
        return false;
    ingest->tier = TIER_PARENT;
    if (ingest->offset > 0)
        ingest->repeat = blob_new(SLICE_SIZE);
    return true;
}

static bool add_repeated(struct ingest *ingest, size_t size)
{
    ingest->repeat_offset += size;
    size_t within = ingest->repeat_offset % SLICE_SIZE;
    if (within == 0)
        ingest->repeat_digest = add_to_digest(ingest->repeat_digest, ingest->repeat);
    if (ingest->repeat_offset < ingest->offset)
        return true;
    bool same = ingest->repeat_digest == ingest->digest &&
                memcmp(ingest->repeat->data, ingest->slice->data, within) == 0;
    blob_release(ingest->repeat);
    ingest->repeat = NULL;
    return same;
}

/* The latest slice up to `offset`, in a blob that wastes no room. */
static struct bytes latest_slice(const struct ingest *ingest)
{
    if (ingest->offset == 0)
        return (struct bytes){0};
    struct bytes data = {ingest->slice, ingest->slice->data, (ingest->offset - 1) % SLICE_SIZE + 1};
    return ingest->offset == ingest->slice_end ? bytes_hold(data) : bytes_copy(bytes_span(data));
}

static void keep_latest_slice(struct ingest *ingest)
{
    uint64_t index = (ingest->offset - 1) / SLICE_SIZE;
    if (index * SLICE_SIZE < ingest->extent.start)
        return;
    struct bytes data = latest_slice(ingest);
    enum kept kept = !may_keep(ingest->fill) ? KEPT_NOWHERE
                                             : cache_keep_slice(ingest->cache, ingest->object,
                                                                index, data, ingest->keeping);
    ingest->lost_slices |= kept != KEPT;
    ingest->owes_disk |= kept == KEPT_FOR_NOW;
    bytes_release(&data);
}

static void keep_whole(struct ingest *ingest)
{
    struct object *whole = object_clone(ingest->object);
    whole->parts.length = ingest->offset;
    if (!object_is_sliced(whole))
        whole->parts.body = latest_slice(ingest);
    ingest->owes_disk |= keep_unless_cancelled(ingest->cache, ingest->fill, whole, ingest->keeping);
    object_release(whole);
}

bool ingest_finish(struct ingest *ingest)
{
    uint64_t end = ingest->extent.end;
    if (ingest->repeat || (end != LENGTH_UNKNOWN && ingest->offset != end))
        return false;
    if (ingest->finished || !ingest->object)
        return true;
    ingest->finished = true;
    uint64_t length = ingest->object->parts.length;
    bool reached_end = length == LENGTH_UNKNOWN || length == ingest->offset;
    if (reached_end && ingest->offset > SLICE_SIZE && ingest->offset % SLICE_SIZE)
        keep_latest_slice(ingest);
    if (!ingest->object->resumable)
        keep_whole(ingest);
    return true;
}

bool ingest_add(struct ingest *ingest, size_t size, bool last)
{
    if (size == 0)
        return true;
    if (ingest->repeat)
        return add_repeated(ingest, size);
    if (ingest->offset == ingest->extent.end)
        return false;
    if (ingest->next_slice)
        enter_next_slice(ingest);
    ingest->offset += size;
    if (ingest->object && ingest->offset % SLICE_SIZE == 0) {
        if (can_rewind(ingest))
            ingest->digest = add_to_digest(ingest->digest, ingest->slice);
        if (object_is_sliced(ingest->object))
            keep_latest_slice(ingest);
    }
    if (last && !ingest_finish(ingest))
        return false;
    fill_advance(ingest->fill, ingest->offset);
    return true;
}

bool ingest_is_between_stored_slices(const struct ingest *ingest)
{
    return ingest->object && ingest->slice && ingest->offset == ingest->slice_end;
}

bool ingest_is_nearly_stored(const struct ingest *ingest)
{
    uint64_t end = ingest->extent.end;
    /* With nothing left, finishing saves the connection. */
    if (ingest->offset == end)
        return true;
    return ingest->object &&
           (end == LENGTH_UNKNOWN ? ingest->offset : end - ingest->offset) <= NEARLY_STORED;
}
