/* The changes to a directory that journals and checkpoints are made of. Each sets its subject
 * outright, so replaying one that has already taken effect does no harm. */
#pragma once

#include "base/text.h"
#include "blockstore/format/geometry.h"

#define PUT_ENTRY_SIZE 19
#define SEGMENT_ENTRY_SIZE 13
#define NOTE_ENTRY_OVERHEAD 12
#define PLACE_SIZE 6

/* What a directory holds for one record. */
struct listing {
    uint64_t id;
    struct disk_extent extent;
    uint32_t expires_s;
    uint8_t partition;
};

enum entry_type {
    ENTRY_PUT = 1,
    ENTRY_REMOVE,
    ENTRY_EXPIRY,
    ENTRY_SEGMENT,
    ENTRY_NOTE,
};

struct entry {
    enum entry_type type;
    union {
        struct listing listing; /* a removal has only the id; an expiry also has expires_s */
        struct {
            uint32_t number;
            uint64_t generation;
        } segment;
        struct {
            enum note_kind kind;
            uint64_t id;
            struct span value; /* empty to remove it */
        } note;
    };
};

/* A listing's extent and partition in 48 bits, the same on disk and in memory. */
uint64_t place_pack(const struct listing *listing);
void place_unpack(uint64_t place, struct listing *listing);

void entry_encode(const struct entry *entry, struct text *output);
/* Takes one entry off the front. False at the end, and at anything malformed. */
bool entry_decode(struct span *rest, struct entry *entry);
/* The size of the longest run of whole entries at the front that fits in `limit`. */
size_t entries_fitting(struct span entries, size_t limit);
/* Shows the observer the notes among `entries`. */
void entries_announce_notes(struct span entries, note_observer *observer, void *context);
