#include "blockstore/index/notes.h"

#include "blockstore/id_mix.h"

#include <assert.h>
#include <stdlib.h>
#include <string.h>

/* Charged on top of a note's value: more than it takes on disk, so that memory is bounded too. */
#define NOTE_COST 48
#define SPACE_PER_BUCKET 256

struct note {
    TAILQ_ENTRY(note) by_age;
    struct note *next; /* in its bucket */
    uint64_t id;
    uint64_t serial;
    uint16_t size;
    uint8_t kind;
    char value[];
};

void notes_init(struct notes *notes, size_t space)
{
    *notes = (struct notes){.space = space, .bucket_count = space / SPACE_PER_BUCKET + 1};
    notes->buckets = must_zalloc(notes->bucket_count * sizeof(struct note *));
    for (size_t i = 0; i < NOTE_KINDS; i++)
        TAILQ_INIT(&notes->kinds[i].by_age);
}

void notes_free(struct notes *notes)
{
    for (size_t i = 0; i < notes->bucket_count; i++) {
        for (struct note *note = notes->buckets[i], *next; note; note = next) {
            next = note->next;
            free(note);
        }
    }
    free(notes->buckets);
}

bool note_kind_is_known(enum note_kind kind)
{
    return kind >= 1 && kind <= NOTE_KINDS;
}

static size_t cost_of(size_t size)
{
    return size ? size + NOTE_COST : 0;
}

/* The pointer that leads to the note, or that ends its bucket. */
static struct note **find(const struct notes *notes, enum note_kind kind, uint64_t id)
{
    assert(note_kind_is_known(kind));
    struct note **link = &notes->buckets[id_mix(id) % notes->bucket_count];
    while (*link && ((*link)->id != id || (*link)->kind != kind))
        link = &(*link)->next;
    return link;
}

struct span notes_get(const struct notes *notes, enum note_kind kind, uint64_t id)
{
    const struct note *note = *find(notes, kind, id);
    return note ? (struct span){note->value, note->size} : (struct span){0};
}

void notes_set(struct notes *notes, enum note_kind kind, uint64_t id, struct span value)
{
    struct note **link = find(notes, kind, id);
    struct note_list *list = &notes->kinds[kind - 1];
    struct note *old = *link;
    if (old) {
        if (list->scan == old)
            list->scan = TAILQ_NEXT(old, by_age);
        *link = old->next;
        TAILQ_REMOVE(&list->by_age, old, by_age);
        list->cost -= cost_of(old->size);
        notes->count--;
        free(old);
    }
    if (value.len == 0)
        return;
    struct note *note = must_alloc(sizeof *note + value.len);
    *note = (struct note){
        .next = *link, .id = id, .serial = notes->next_serial++, .size = value.len, .kind = kind};
    memcpy(note->value, value.at, value.len);
    *link = note;
    TAILQ_INSERT_TAIL(&list->by_age, note, by_age);
    list->cost += cost_of(value.len);
    notes->count++;
}

size_t notes_fullness(const struct notes *notes, enum note_kind kind, uint64_t id, size_t size)
{
    size_t quarters = kind == NOTE_COMPANIONS ? 2 : 1;
    size_t share = MAX(notes->space / 4 * quarters, 1);
    size_t cost = notes->kinds[kind - 1].cost - cost_of(notes_get(notes, kind, id).len);
    return howmany(100 * (cost + cost_of(size)), share);
}

uint64_t notes_oldest(const struct notes *notes, enum note_kind kind)
{
    const struct note *note = TAILQ_FIRST(&notes->kinds[kind - 1].by_age);
    assert(note);
    return note->id;
}

static struct entry entry_for(const struct note *note)
{
    return (struct entry){ENTRY_NOTE, .note = {note->kind, note->id, {note->value, note->size}}};
}

void notes_encode_all(const struct notes *notes, struct text *entries)
{
    for (size_t i = 0; i < NOTE_KINDS; i++) {
        const struct note *note;
        TAILQ_FOREACH (note, &notes->kinds[i].by_age, by_age) {
            struct entry entry = entry_for(note);
            entry_encode(&entry, entries);
        }
    }
}

void notes_begin_scan(struct notes *notes)
{
    notes->scan_serial = notes->next_serial;
    for (size_t i = 0; i < NOTE_KINDS; i++)
        notes->kinds[i].scan = TAILQ_FIRST(&notes->kinds[i].by_age);
}

bool notes_scan(struct notes *notes, struct entry *entry)
{
    for (size_t i = 0; i < NOTE_KINDS; i++) {
        struct note *note = notes->kinds[i].scan;
        if (note && note->serial < notes->scan_serial) {
            notes->kinds[i].scan = TAILQ_NEXT(note, by_age);
            *entry = entry_for(note);
            return true;
        }
    }
    return false;
}
