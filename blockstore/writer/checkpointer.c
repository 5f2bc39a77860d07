/* Copies the directory to the spare checkpoint area, a little at a time while it changes. Whatever
 * changes meanwhile is in the journal after the checkpoint's mark. The steps are: scan and write,
 * sync, write the anchor, sync. */
#include "base/random.h"
#include "blockstore/writer/state.h"

#include <stdlib.h>
#include <string.h>

#define WRITE_SIZE (8 * BATCH_MAX_SIZE)
#define SLOTS_PER_LOCK 1024
/* Less journal than this is quick to replay however small the directory is. */
#define MIN_REPLAY (256 * KIB)

/* A checkpoint is written once it would be shorter than the journal that it replaces. */
static bool is_due(struct store *store)
{
    pthread_mutex_lock(&store->lock);
    uint64_t size = (uint64_t)store->directory->records.count * PUT_ENTRY_SIZE;
    for (size_t i = 0; i < NOTE_KINDS; i++)
        size += store->directory->notes.kinds[i].cost;
    pthread_mutex_unlock(&store->lock);
    uint64_t replay = store->anchor.head.position - store->anchor.checkpoint.journal.position;
    return replay >= MIN(MAX(2 * size, MIN_REPLAY), store_geometry(store)->journal_size / 2);
}

static void begin(struct store *store)
{
    struct checkpointer *checkpointer = &store->checkpointer;
    checkpointer->active = true;
    checkpointer->mark = (struct checkpoint_mark){.number = store->anchor.checkpoint.number + 1,
                                                  .link = random_number(),
                                                  .journal = store->anchor.head};
    checkpointer->cursor = (struct cursor){.link = checkpointer->mark.link};
    checkpointer->next_segment = 0;
    checkpointer->next_slot = 1;
    checkpointer->buffer = must_alloc(WRITE_SIZE);
    pthread_mutex_lock(&store->lock);
    checkpointer->slot_limit = store->directory->records.slot_limit;
    notes_begin_scan(&store->directory->notes);
    pthread_mutex_unlock(&store->lock);
}

static void end(struct store *store)
{
    store->checkpointer.active = false;
    text_free(&store->checkpointer.entries);
    free(store->checkpointer.buffer);
}

/* Looks at one more segment, note or slot. Records come last, so that a replica can use each as
 * it arrives. False when there are no more. */
static bool scan_one(struct store *store)
{
    struct checkpointer *checkpointer = &store->checkpointer;
    struct directory *directory = store->directory;
    struct entry entry;
    bool wanted = true;
    if (checkpointer->next_segment < directory->geometry.segment_count) {
        uint32_t number = checkpointer->next_segment++;
        entry = (struct entry){ENTRY_SEGMENT, .segment = {number, directory->generations[number]}};
        wanted = entry.segment.generation != 0;
    } else if (!notes_scan(&directory->notes, &entry)) {
        if (checkpointer->next_slot >= checkpointer->slot_limit)
            return false;
        entry = (struct entry){
            ENTRY_PUT, .listing = table_get(&directory->records, checkpointer->next_slot++)};
        wanted = entry.listing.extent.size > 0;
    }
    if (wanted)
        entry_encode(&entry, &checkpointer->entries);
    return true;
}

static void scan_a_batch(struct store *store)
{
    const struct text *entries = &store->checkpointer.entries;
    bool more = true;
    while (more && entries->len < BATCH_MAX_PAYLOAD) {
        pthread_mutex_lock(&store->lock);
        for (size_t i = 0; more && i < SLOTS_PER_LOCK && entries->len < BATCH_MAX_PAYLOAD; i++)
            more = scan_one(store);
        pthread_mutex_unlock(&store->lock);
    }
}

static bool gives_up(struct store *store, int error)
{
    if (error)
        writer_break(store, "write a checkpoint", error);
    if (!store->broken)
        return false;
    end(store);
    return true;
}

static void on_anchor_synced(struct task *task)
{
    struct store *store = CONTAINER_OF(task, struct store, checkpointer.synced);
    if (!gives_up(store, 0)) {
        store->anchor.checkpoint = store->checkpointer.mark;
        end(store);
    }
    writer_advance(store);
}

static void on_anchor_written(struct store *store, int error)
{
    if (gives_up(store, error))
        return;
    store->checkpointer.synced.run = on_anchor_synced;
    syncer_then(store, false, &store->checkpointer.synced);
}

static void on_area_synced(struct task *task)
{
    struct store *store = CONTAINER_OF(task, struct store, checkpointer.synced);
    struct checkpointer *checkpointer = &store->checkpointer;
    if (gives_up(store, 0)) {
        writer_advance(store);
        return;
    }
    struct anchor anchor = store->anchor;
    anchor.checkpoint = checkpointer->mark;
    unsigned page = PAGE_ANCHOR + checkpointer->mark.number % 2;
    anchor_encode(&store->directory->seal, &store->nonce, &anchor, page, checkpointer->buffer);
    writer_submit(store, &checkpointer->io, IO_WRITE,
                  (struct disk_extent){page * HEADER_PAGE, SECTOR_SIZE}, checkpointer->buffer,
                  on_anchor_written);
}

static void write_more(struct store *store, int error)
{
    if (gives_up(store, error))
        return;
    struct checkpointer *checkpointer = &store->checkpointer;
    struct area area = checkpoint_area(store_geometry(store), checkpointer->mark.number);
    struct disk_extent extent = {cursor_offset(checkpointer->cursor, area), 0};
    while (extent.size + BATCH_MAX_SIZE <= WRITE_SIZE) {
        scan_a_batch(store);
        size_t size = entries_fitting(text_span(&checkpointer->entries), BATCH_MAX_PAYLOAD);
        if (size == 0)
            break;
        if (checkpointer->cursor.position >= area.size) {
            /* It met more newcomers than the area has slack for. The next step begins afresh. */
            end(store);
            return;
        }
        char *frame = checkpointer->buffer + extent.size;
        memcpy(frame + FRAME_HEADER_SIZE, checkpointer->entries.at, size);
        text_drop_front(&checkpointer->entries, size);
        extent.size += chain_seal(&store->directory->seal, &store->nonce, area,
                                  &checkpointer->cursor, frame, size);
    }
    if (extent.size > 0) {
        checkpointer->mark.length += extent.size;
        cleaner_earn(store, -(int64_t)extent.size);
        writer_submit(store, &checkpointer->io, IO_WRITE, extent, checkpointer->buffer, write_more);
    } else {
        checkpointer->synced.run = on_area_synced;
        syncer_then(store, false, &checkpointer->synced);
    }
}

void checkpointer_step(struct store *store)
{
    if (store->checkpointer.active || store->broken || !is_due(store))
        return;
    begin(store);
    write_more(store, 0);
}
