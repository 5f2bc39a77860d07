/* A record on a device: its encoding, and the one read that fetches and proves it. */
#pragma once

#include "blockstore/format/entry.h"
#include "blockstore/format/seal.h"

#define RECORD_FIELDS_SIZE 20
#define RECORD_MAX_SIZE                                                                            \
    frame_size(RECORD_FIELDS_SIZE + RECORD_MAX_KEY + RECORD_MAX_META + RECORD_MAX_BODY)

/* All that a read needs, copied, since the directory may change meanwhile. */
struct record_source {
    struct seal seal;
    struct listing listing;
    uint64_t generation;
};

static inline struct binding record_binding(uint64_t generation, uint64_t offset)
{
    return (struct binding){FRAME_RECORD, generation, offset};
}

/* With references of its own; borrowed parts are copied. */
struct record record_hold(const struct record *record);
bool record_is_within_limits(const struct record *record);
size_t record_payload_size(const struct record *record);
void record_encode(const struct record *record, char *payload);
/* The parts borrow from `payload`. */
bool record_decode(struct span payload, struct record *record);
/* Proves, in place, the bytes read from the source's extent. The parts borrow from `frame`. */
bool record_open(const struct record_source *source, char *frame, struct record *record);

/* Runs on the read's loop, before its `done`, if the bytes were read and are not the record. */
typedef void damage_observer(void *context, const struct record_source *source);
/* False, with no callback, if the device's queue is full. `on_damage` may be NULL. */
bool record_fetch(struct device *device, const struct record_source *source,
                  struct record_read *read, damage_observer *on_damage, void *context);
/* Finishes a read with a record that is in memory, and takes over its references. */
void record_deliver(struct record record, struct record_read *read);
