/* Where the parts of a store lie. All figures are bytes unless named otherwise. */
#pragma once

#include "blockstore/record.h"

#define STORE_MIN_SIZE ((uint64_t)3900 * KIB) /* 4 MB, counted either way, is enough */
#define STORE_MAX_SIZE ((uint64_t)SECTOR_SIZE << 36)

/* Each part of the header has a page to itself, so that tearing one leaves the others whole. */
#define HEADER_PAGE (4 * KIB)
enum header_page {
    PAGE_SUPERBLOCK = 0, /* two copies */
    PAGE_ANCHOR = 2,     /* one for each checkpoint area */
    PAGE_BEACON = 4,
    HEADER_PAGES,
};
#define HEADER_SIZE (HEADER_PAGES * HEADER_PAGE)

/* The largest frame of a journal or a checkpoint. */
#define BATCH_MAX_SIZE (32 * KIB)

struct geometry {
    uint64_t size;
    uint64_t journal_size;
    uint64_t checkpoint_size;
    uint64_t segment_size;
    uint64_t segment_count;
    uint64_t max_records;
    uint64_t note_space;
};

struct area {
    uint64_t offset;
    uint64_t size;
};

/* Where a record lies. */
struct disk_extent {
    uint64_t offset;
    uint32_t size;
};

struct geometry geometry_for_size(uint64_t size);
/* Whether a geometry read from a device is safe to work with. */
bool geometry_is_sound(const struct geometry *geometry);

struct area journal_area(const struct geometry *geometry);
struct area checkpoint_area(const struct geometry *geometry, uint64_t checkpoint_number);
uint64_t segment_offset(const struct geometry *geometry, uint64_t segment);
uint32_t segment_of(const struct geometry *geometry, uint64_t offset);
/* True if it is not empty and lies within one segment. */
bool extent_is_sound(const struct geometry *geometry, struct disk_extent extent);
