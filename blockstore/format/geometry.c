#include "blockstore/format/geometry.h"

#include "blockstore/format/entry.h"

#include <assert.h>

/* Segments are multiples of this, which holds two full slices with their keys and heads. */
#define SEGMENT_UNIT (528 * KIB)
#define MAX_SEGMENT_SIZE (16 * SEGMENT_UNIT)
#define MIN_SEGMENTS 5
#define MAX_SEGMENTS ((uint64_t)1 << 22)
#define MIN_JOURNAL_SIZE (5 * BATCH_MAX_SIZE)
#define MAX_RECORDS ((uint64_t)1 << 30)
#define MAX_NOTE_SPACE (10 * MIB)

static uint64_t clamp(uint64_t value, uint64_t low, uint64_t high)
{
    return MIN(MAX(value, low), high);
}

/* The fullest directory, with room for framing and for the unused end of the area. */
static uint64_t checkpoint_size_needed(const struct geometry *geometry)
{
    uint64_t entries = geometry->max_records * PUT_ENTRY_SIZE + geometry->note_space +
                       geometry->size / geometry->segment_size * SEGMENT_ENTRY_SIZE;
    return roundup(entries + entries / 16 + BATCH_MAX_SIZE, HEADER_PAGE);
}

struct geometry geometry_for_size(uint64_t size)
{
    assert(size >= STORE_MIN_SIZE);
    size = MIN(size, STORE_MAX_SIZE);
    struct geometry geometry = {
        .size = size,
        .journal_size = roundup(clamp(size / 128, MIN_JOURNAL_SIZE, 1024 * MIB), HEADER_PAGE),
        .segment_size =
            clamp(size / 256 / SEGMENT_UNIT * SEGMENT_UNIT, SEGMENT_UNIT, MAX_SEGMENT_SIZE),
        .max_records = clamp(size / (4 * KIB), 2048, MAX_RECORDS),
        .note_space = clamp(size / 96, 80 * KIB, MAX_NOTE_SPACE),
    };
    geometry.checkpoint_size = checkpoint_size_needed(&geometry);
    geometry.segment_count = (size - segment_offset(&geometry, 0)) / geometry.segment_size;
    assert(geometry_is_sound(&geometry));
    return geometry;
}

static bool is_pages_between(uint64_t size, uint64_t low, uint64_t high)
{
    return size % HEADER_PAGE == 0 && size >= low && size <= high;
}

bool geometry_is_sound(const struct geometry *geometry)
{
    return geometry->size <= STORE_MAX_SIZE &&
           is_pages_between(geometry->journal_size, MIN_JOURNAL_SIZE, geometry->size) &&
           is_pages_between(geometry->segment_size, SEGMENT_UNIT, MAX_SEGMENT_SIZE) &&
           geometry->segment_count >= MIN_SEGMENTS && geometry->segment_count <= MAX_SEGMENTS &&
           geometry->max_records > 0 && geometry->max_records <= MAX_RECORDS &&
           geometry->note_space <= MAX_NOTE_SPACE &&
           is_pages_between(geometry->checkpoint_size, checkpoint_size_needed(geometry),
                            geometry->size) &&
           segment_offset(geometry, geometry->segment_count) <= geometry->size;
}

struct area journal_area(const struct geometry *geometry)
{
    return (struct area){HEADER_SIZE, geometry->journal_size};
}

struct area checkpoint_area(const struct geometry *geometry, uint64_t checkpoint_number)
{
    uint64_t first = HEADER_SIZE + geometry->journal_size;
    return (struct area){first + checkpoint_number % 2 * geometry->checkpoint_size,
                         geometry->checkpoint_size};
}

uint64_t segment_offset(const struct geometry *geometry, uint64_t segment)
{
    struct area last = checkpoint_area(geometry, 1);
    return last.offset + last.size + segment * geometry->segment_size;
}

uint32_t segment_of(const struct geometry *geometry, uint64_t offset)
{
    return (uint32_t)((offset - segment_offset(geometry, 0)) / geometry->segment_size);
}

bool extent_is_sound(const struct geometry *geometry, struct disk_extent extent)
{
    uint64_t end = extent.offset + extent.size;
    return extent.size > 0 && extent.offset >= segment_offset(geometry, 0) &&
           end <= segment_offset(geometry, geometry->segment_count) &&
           segment_of(geometry, extent.offset) == segment_of(geometry, end - 1);
}
