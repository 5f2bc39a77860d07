/* What never changes in a store: its identity, geometry and data key. */
#pragma once

#include "blockstore/format/geometry.h"
#include "blockstore/format/seal.h"

#define STORE_FORMAT_VERSION 1
#define SUPERBLOCK_SIZE (2 * (size_t)SECTOR_SIZE)

struct superblock {
    struct geometry geometry;
    struct seal seal;
};

/* Throughout, `wrapping_key` is NULL for a store that is not sealed. */
struct superblock superblock_new(uint64_t store_size, const uint8_t *wrapping_key);
void superblock_encode(const struct superblock *superblock, const uint8_t *wrapping_key,
                       char copy[SUPERBLOCK_SIZE]);
/* Takes the first copy that is good. The error reads on from the store's name. */
bool superblock_decode(const char header[HEADER_SIZE], const uint8_t *wrapping_key,
                       struct superblock *superblock, struct error *error);
bool superblock_decode_copy(const char header[HEADER_SIZE], size_t page,
                            const uint8_t *wrapping_key, struct superblock *superblock);

enum sealing {
    SEALING_UNKNOWN, /* no copy is whole */
    SEALING_OFF,
    SEALING_ON,
};
/* What the header claims, which takes no key to read. */
enum sealing header_sealing(const char header[HEADER_SIZE]);
/* True for a header that is blank, or that is marked as unfinished and has no anchor yet. */
bool header_is_unused(const char header[HEADER_SIZE]);
void header_mark_unfinished(char header[HEADER_SIZE]);
bool is_blank(struct span bytes);
