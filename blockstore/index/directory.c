#include "blockstore/index/directory.h"

#include <stdlib.h>

/* A checkpoint is no snapshot, so until the journal is replayed it may hold more than the writer
 * ever did at once. */
#define REPLAY_ALLOWANCE 3

struct directory *directory_new(const struct superblock *superblock)
{
    struct directory *directory = must_alloc(sizeof *directory);
    directory->geometry = superblock->geometry;
    directory->seal = superblock->seal;
    table_init(&directory->records);
    notes_init(&directory->notes, superblock->geometry.note_space);
    directory->generations = must_zalloc(superblock->geometry.segment_count * sizeof(uint64_t));
    return directory;
}

void directory_free(struct directory *directory)
{
    if (!directory)
        return;
    table_free(&directory->records);
    notes_free(&directory->notes);
    free(directory->generations);
    free(directory);
}

static void apply_to_record(struct directory *directory, const struct entry *entry)
{
    struct table *records = &directory->records;
    if (entry->type == ENTRY_PUT && extent_is_sound(&directory->geometry, entry->listing.extent) &&
        records->count < REPLAY_ALLOWANCE * directory->geometry.max_records) {
        table_set(records, &entry->listing);
        return;
    }
    uint32_t slot = table_find(records, entry->listing.id);
    if (slot && entry->type == ENTRY_EXPIRY) {
        struct listing listing = table_get(records, slot);
        listing.expires_s = entry->listing.expires_s;
        table_set(records, &listing);
    } else if (slot) {
        table_remove(records, slot);
    }
}

void directory_apply(struct directory *directory, const struct entry *entry)
{
    struct notes *notes = &directory->notes;
    if (entry->type == ENTRY_SEGMENT) {
        if (entry->segment.number < directory->geometry.segment_count)
            directory->generations[entry->segment.number] = entry->segment.generation;
    } else if (entry->type == ENTRY_NOTE) {
        if (note_kind_is_known(entry->note.kind) &&
            notes_fullness(notes, entry->note.kind, entry->note.id, entry->note.value.len) <=
                (size_t)100 * REPLAY_ALLOWANCE)
            notes_set(notes, entry->note.kind, entry->note.id, entry->note.value);
    } else {
        apply_to_record(directory, entry);
    }
}

void directory_apply_all(struct directory *directory, struct span entries)
{
    struct entry entry;
    while (entry_decode(&entries, &entry))
        directory_apply(directory, &entry);
}

bool directory_holds(const struct directory *directory, uint64_t id, struct record_facts *facts)
{
    uint32_t slot = table_find(&directory->records, id);
    if (slot && facts) {
        struct listing listing = table_get(&directory->records, slot);
        *facts = (struct record_facts){.size = listing.extent.size, .expires_s = listing.expires_s};
    }
    return slot;
}

struct record_source directory_source(const struct directory *directory, uint32_t slot)
{
    struct listing listing = table_get(&directory->records, slot);
    uint32_t segment = segment_of(&directory->geometry, listing.extent.offset);
    return (struct record_source){directory->seal, listing, directory->generations[segment]};
}

bool directory_get_note(const struct directory *directory, enum note_kind kind, uint64_t id,
                        struct text *value)
{
    struct span found = notes_get(&directory->notes, kind, id);
    if (found.len > 0)
        text_add(value, found);
    return found.len > 0;
}
