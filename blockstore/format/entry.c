#include "blockstore/format/entry.h"

#include "blockstore/format/wire.h"

enum {
    PARTITION_BITS = 2,
    LENGTH_BITS = 10,
};

uint64_t place_pack(const struct listing *listing)
{
    uint64_t sector = listing->extent.offset / SECTOR_SIZE;
    uint64_t length = listing->extent.size / SECTOR_SIZE;
    return (sector << LENGTH_BITS | length) << PARTITION_BITS | listing->partition;
}

void place_unpack(uint64_t place, struct listing *listing)
{
    listing->partition = place % (1U << PARTITION_BITS);
    place >>= PARTITION_BITS;
    listing->extent.size = place % (1U << LENGTH_BITS) * SECTOR_SIZE;
    listing->extent.offset = (place >> LENGTH_BITS) * SECTOR_SIZE;
}

void entry_encode(const struct entry *entry, struct text *output)
{
    size_t most = PUT_ENTRY_SIZE + (entry->type == ENTRY_NOTE ? entry->note.value.len : 0);
    char *start = text_reserve(output, most);
    char *at = wire_put(start, entry->type, 1);
    switch (entry->type) {
    case ENTRY_PUT:
    case ENTRY_EXPIRY:
    case ENTRY_REMOVE:
        at = wire_put(at, entry->listing.id, 8);
        if (entry->type != ENTRY_REMOVE)
            at = wire_put(at, entry->listing.expires_s, 4);
        if (entry->type == ENTRY_PUT)
            at = wire_put(at, place_pack(&entry->listing), PLACE_SIZE);
        break;
    case ENTRY_SEGMENT:
        at = wire_put(at, entry->segment.number, 4);
        at = wire_put(at, entry->segment.generation, 8);
        break;
    case ENTRY_NOTE:
        at = wire_put(at, entry->note.kind, 1);
        at = wire_put(at, entry->note.id, 8);
        at = wire_put(at, entry->note.value.len, 2);
        at = wire_put_span(at, entry->note.value);
        break;
    }
    output->len += (size_t)(at - start);
}

bool entry_decode(struct span *rest, struct entry *entry)
{
    struct wire_reader reader = {.rest = *rest};
    *entry = (struct entry){.type = wire_get(&reader, 1)};
    switch (entry->type) {
    case ENTRY_PUT:
    case ENTRY_EXPIRY:
    case ENTRY_REMOVE:
        entry->listing.id = wire_get(&reader, 8);
        if (entry->type != ENTRY_REMOVE)
            entry->listing.expires_s = wire_get(&reader, 4);
        if (entry->type == ENTRY_PUT)
            place_unpack(wire_get(&reader, PLACE_SIZE), &entry->listing);
        break;
    case ENTRY_SEGMENT:
        entry->segment.number = wire_get(&reader, 4);
        entry->segment.generation = wire_get(&reader, 8);
        break;
    case ENTRY_NOTE:
        entry->note.kind = wire_get(&reader, 1);
        entry->note.id = wire_get(&reader, 8);
        entry->note.value = wire_take(&reader, wire_get(&reader, 2));
        if (entry->note.value.len > NOTE_MAX_SIZE)
            return false;
        break;
    default:
        return false;
    }
    if (!reader.overrun)
        *rest = reader.rest;
    return !reader.overrun;
}

size_t entries_fitting(struct span entries, size_t limit)
{
    if (entries.len <= limit)
        return entries.len;
    struct span rest = {entries.at, limit};
    struct entry entry;
    while (entry_decode(&rest, &entry))
        continue;
    return limit - rest.len;
}

void entries_announce_notes(struct span entries, note_observer *observer, void *context)
{
    struct entry entry;
    while (observer && entry_decode(&entries, &entry))
        if (entry.type == ENTRY_NOTE)
            observer(context, entry.note.kind, entry.note.id, entry.note.value);
}
