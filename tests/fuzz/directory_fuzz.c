/* The input is a script for a parent: it seals the input's bytes into checkpoints, journal batches
 * and beacons on a device in memory. A real replica follows, and until the script forges or damages
 * something it must end up with the same directory as the parent. */
#include "blockstore/format/anchor.h"
#include "blockstore/format/wire.h"
#include "blockstore/index/directory.h"
#include "blockstore/reader/replica.h"
#include "fuzz.h"

/* More turns of the loop than lie between one read and the read that it leads to. */
#define QUIET_TURNS 5
#define MOST_REFRESHES 8 /* for one input, to keep it quick */

enum step {
    STEP_JOURNAL,
    STEP_JOURNAL_AND_OFFER,
    STEP_CHECKPOINT,
    STEP_REFRESH,
    STEP_OFFER_UNSEALED,
    STEP_FORGE_BEACON,
    STEP_DAMAGE,
    STEP_COUNT,
};

struct parent {
    struct superblock superblock;
    struct nonce nonce;
    struct anchor beacon;
    struct directory *directory;
    bool honest;
    unsigned refreshes;
    struct replica *replica;
};

static char image[STORE_MIN_SIZE];
static struct loop *loop;
static unsigned quiet_turns;

static bool has_room(UNUSED struct device *device, UNUSED enum io_class class)
{
    return true;
}

static void start(UNUSED struct device *device, struct transfer *transfer)
{
    uint64_t offset = transfer->offset;
    assert(transfer->kind == IO_READ && offset % SECTOR_SIZE == 0);
    assert(transfer->length % SECTOR_SIZE == 0 && offset + transfer->length <= sizeof image);
    for (int i = 0; i < transfer->buffer_count; offset += transfer->buffers[i++].iov_len)
        memcpy(transfer->buffers[i].iov_base, image + offset, transfer->buffers[i].iov_len);
    quiet_turns = 0;
    transfer_done(transfer, 0);
}

static struct device device = {&(struct device_ops){has_room, start, NULL}, .name = "memory"};

/* The arbiter's loop is taken off its thread, so that an input always runs the same way. */
static void attach_device(void)
{
    static struct arbiter *volatile arbiter; /* kept, or it would count as a leak */
    arbiter = arbiter_start();
    loop = arbiter_loop(arbiter);
    loop_stop(loop);
    arbiter_attach(arbiter, &device);
}

static void settle(void)
{
    for (quiet_turns = 0; quiet_turns < QUIET_TURNS; quiet_turns++) {
        loop_stop(loop);
        loop_run(loop);
    }
}

static struct span add_batch(struct parent *parent, struct area area, struct cursor *cursor,
                             struct span entries)
{
    char *frame = image + cursor_offset(*cursor, area);
    wire_put_span(frame + FRAME_HEADER_SIZE, entries);
    directory_apply_all(parent->directory, entries);
    return (struct span){frame, chain_seal(&parent->superblock.seal, &parent->nonce, area, cursor,
                                           frame, entries.len)};
}

static struct span add_to_journal(struct parent *parent, struct span entries)
{
    struct anchor *beacon = &parent->beacon;
    struct area area = journal_area(&parent->superblock.geometry);
    struct span batch = add_batch(parent, area, &beacon->head, entries);
    /* A real parent takes a checkpoint before it laps the last. */
    parent->honest &= beacon->head.position - beacon->checkpoint.journal.position < area.size;
    return batch;
}

static void restart_with_checkpoint(struct parent *parent, struct span entries)
{
    directory_free(parent->directory);
    parent->directory = directory_new(&parent->superblock);
    uint64_t number = ++parent->beacon.epoch;
    struct cursor cursor = {.link = number};
    add_batch(parent, checkpoint_area(&parent->superblock.geometry, number), &cursor, entries);
    parent->beacon.checkpoint =
        (struct checkpoint_mark){number, number, cursor.position, parent->beacon.head};
}

static void compare_records(struct parent *parent)
{
    const struct table *records = &parent->directory->records;
    for (uint32_t slot = 1; slot < records->slot_limit; slot++) {
        struct listing listing = table_get(records, slot);
        if (listing.extent.size == 0)
            continue;
        assert(extent_is_sound(&parent->superblock.geometry, listing.extent));
        struct record_facts facts;
        assert(replica_holds(parent->replica, listing.id, &facts));
        assert(facts.size == listing.extent.size && facts.expires_s == listing.expires_s);
    }
}

static void compare_notes(struct parent *parent)
{
    struct text value = {0};
    struct entry entry;
    for (notes_begin_scan(&parent->directory->notes); notes_scan(&parent->directory->notes, &entry);
         value.len = 0) {
        assert(replica_get_note(parent->replica, entry.note.kind, entry.note.id, &value));
        assert(span_equal(text_span(&value), entry.note.value));
    }
    text_free(&value);
}

static void compare(struct parent *parent)
{
    assert(replica_is_loaded(parent->replica));
    assert(replica_sequence(parent->replica) == parent->beacon.head.sequence);
    json_t *status = replica_status(parent->replica);
    assert(json_integer_value(json_object_get(status, "records")) ==
           parent->directory->records.count);
    assert(json_integer_value(json_object_get(status, "notes")) ==
           (json_int_t)parent->directory->notes.count);
    json_decref(status);
    compare_records(parent);
    compare_notes(parent);
}

/* The beacon goes out with `forgery` XORed into its fields. */
static void refresh(struct parent *parent, struct span forgery)
{
    struct anchor beacon = parent->beacon;
    for (size_t i = 0; i < MIN(forgery.len, sizeof beacon); i++)
        ((char *)&beacon)[i] ^= forgery.at[i];
    parent->honest &= is_blank(forgery);
    anchor_encode(&parent->superblock.seal, &parent->nonce, &beacon, PAGE_BEACON,
                  image + PAGE_BEACON * HEADER_PAGE);
    replica_refresh(parent->replica);
    settle();
    parent->refreshes++;
    if (parent->honest)
        compare(parent);
}

static void damage(struct parent *parent, struct span where)
{
    uint64_t offset = draw_number(&where, 3) % segment_offset(&parent->superblock.geometry, 0);
    image[offset] ^= (char)draw_number(&where, 1);
    parent->honest = false;
}

static void take_step(struct parent *parent, enum step step, struct span bytes)
{
    if (step == STEP_JOURNAL)
        add_to_journal(parent, bytes);
    else if (step == STEP_JOURNAL_AND_OFFER)
        replica_offer(parent->replica, add_to_journal(parent, bytes));
    else if (step == STEP_CHECKPOINT)
        restart_with_checkpoint(parent, bytes);
    else if (step == STEP_OFFER_UNSEALED)
        replica_offer(parent->replica, bytes);
    else if (step == STEP_DAMAGE)
        damage(parent, bytes);
    else
        refresh(parent, step == STEP_FORGE_BEACON ? bytes : (struct span){0});
}

static void on_note(UNUSED void *context, UNUSED enum note_kind kind, UNUSED uint64_t id,
                    struct span value)
{
    assert(value.len <= NOTE_MAX_SIZE);
    exact_free(exact_copy(value));
}

void fuzz(struct span input)
{
    if (!loop)
        attach_device();
    struct parent parent = {
        .superblock.geometry = geometry_for_size(sizeof image),
        .honest = true,
        .replica = replica_new(
            &(struct replica_options){.device = &device, .loop = loop, .on_note = on_note}),
    };
    memset(image, 0, segment_offset(&parent.superblock.geometry, 0));
    superblock_encode(&parent.superblock, NULL, image);
    restart_with_checkpoint(&parent, (struct span){0});
    while (input.len > 0 && parent.refreshes < MOST_REFRESHES) {
        enum step step = draw_number(&input, 1) % STEP_COUNT;
        size_t length = draw_number(&input, 2) % BATCH_MAX_PAYLOAD;
        take_step(&parent, step, draw_bytes(&input, length));
    }
    refresh(&parent, (struct span){0});
    replica_free(parent.replica);
    directory_free(parent.directory);
}
