/* Brings a store's directory back from its checkpoint and journal, or starts an empty one. This
 * runs on the opening thread, and waits for each step. */
#include "base/log.h"
#include "base/random.h"
#include "blockstore/reader/chain_reader.h"
#include "blockstore/writer/state.h"

#include <errno.h>
#include <inttypes.h>
#include <semaphore.h>
#include <stdlib.h>
#include <string.h>

struct recovery {
    struct store *store;
    struct error *error;
    sem_t step_done;
    struct block_op op;
    struct chain_reader reader;
    const struct checkpoint_mark *checkpoint;
    char header[HEADER_SIZE];
};

static void await_step(struct recovery *recovery)
{
    while (sem_wait(&recovery->step_done) != 0)
        continue;
}

static bool check(struct recovery *recovery, const char *action, int error)
{
    return !error || fail(recovery->error, "cannot %s the store %s: %s", action,
                          recovery->store->name, strerror(error));
}

static void on_op_done(struct task *task)
{
    sem_post(&CONTAINER_OF(task, struct recovery, op.done)->step_done);
}

/* Reads or writes part of the header, or syncs. */
static bool perform(struct recovery *recovery, enum io_kind kind, size_t page, size_t length)
{
    recovery->op = (struct block_op){
        .device = recovery->store->device,
        .kind = kind,
        .class = IO_BACKGROUND,
        .offset = page * HEADER_PAGE,
        .length = length,
        .buffer = recovery->header + page * HEADER_PAGE,
        .loop = recovery->store->loop,
        .done.run = on_op_done,
    };
    if (arbiter_submit(&recovery->op))
        await_step(recovery);
    else
        recovery->op.error = EAGAIN;
    return check(recovery, kind == IO_READ ? "read" : "write", recovery->op.error);
}

static bool sync_device(struct recovery *recovery)
{
    return perform(recovery, IO_SYNC, 0, 0);
}

static bool write_anchor(struct recovery *recovery, unsigned page)
{
    struct store *store = recovery->store;
    anchor_encode(&store->directory->seal, &store->nonce, &store->anchor, page,
                  recovery->header + page * HEADER_PAGE);
    return perform(recovery, IO_WRITE, page, SECTOR_SIZE);
}

/* Until both superblocks are durable the header carries a mark, so that a device on which creation
 * was cut short is not taken for somebody else's. */
static bool create(struct recovery *recovery, const uint8_t *wrapping_key, uint64_t size)
{
    if (size < STORE_MIN_SIZE)
        return fail(recovery->error,
                    "the store %s would have %" PRIu64 " bytes, and needs at least 4 MB",
                    recovery->store->name, size);
    header_mark_unfinished(recovery->header);
    if (!perform(recovery, IO_WRITE, PAGE_BEACON, SECTOR_SIZE) || !sync_device(recovery))
        return false;
    struct superblock superblock = superblock_new(size, wrapping_key);
    for (size_t page = PAGE_SUPERBLOCK; page < PAGE_ANCHOR; page++)
        superblock_encode(&superblock, wrapping_key, recovery->header + page * HEADER_PAGE);
    return perform(recovery, IO_WRITE, PAGE_SUPERBLOCK, PAGE_ANCHOR * HEADER_PAGE) &&
           sync_device(recovery);
}

static void on_batch(struct chain_reader *reader, struct span entries)
{
    directory_apply_all(CONTAINER_OF(reader, struct recovery, reader)->store->directory, entries);
}

static void on_chain_end(struct chain_reader *reader)
{
    sem_post(&CONTAINER_OF(reader, struct recovery, reader)->step_done);
}

static void read_checkpoint(void *context)
{
    struct recovery *recovery = context;
    chain_read_checkpoint(&recovery->reader, store_geometry(recovery->store), recovery->checkpoint);
}

static void read_journal(void *context)
{
    struct recovery *recovery = context;
    chain_read_whole_journal(&recovery->reader, store_geometry(recovery->store),
                             recovery->checkpoint);
}

static bool read_chain(struct recovery *recovery, void (*start)(void *))
{
    loop_call(recovery->store->loop, start, recovery);
    await_step(recovery);
    return !recovery->reader.error;
}

/* False unless it recovers all that was synced: with less, removals could be undone. */
static bool replay(struct recovery *recovery)
{
    struct store *store = recovery->store;
    struct chain_reader *reader = &recovery->reader;
    *reader = (struct chain_reader){.device = store->device,
                                    .loop = store->loop,
                                    .seal = &store->directory->seal,
                                    .on_batch = on_batch,
                                    .on_end = on_chain_end};
    recovery->checkpoint = &store->anchor.checkpoint;
    if (!anchor_choose(reader->seal, store_geometry(store), recovery->header, &store->anchor) ||
        !read_chain(recovery, read_checkpoint) || !chain_reached_limit(reader) ||
        !read_chain(recovery, read_journal))
        return false;
    store->anchor.head = reader->cursor;
    return reader->cursor.position >= store->anchor.durable_position;
}

static bool start_empty(struct recovery *recovery, const struct superblock *superblock)
{
    struct store *store = recovery->store;
    directory_free(store->directory);
    store->directory = directory_new(superblock);
    /* Past all that an old anchor could claim to be durable. */
    struct cursor head = {
        roundup(store->anchor.durable_position, superblock->geometry.journal_size),
        store->anchor.head.sequence, random_number()};
    store->anchor.head = head;
    store->anchor.checkpoint =
        (struct checkpoint_mark){.number = store->anchor.checkpoint.number + 1, .journal = head};
    return write_anchor(recovery, PAGE_ANCHOR + store->anchor.checkpoint.number % 2);
}

static const char *remedy(const char header[HEADER_SIZE], const uint8_t *wrapping_key)
{
    enum sealing sealing = header_sealing(header);
    if (!wrapping_key || sealing == SEALING_UNKNOWN)
        return "";
    if (sealing == SEALING_OFF)
        return ". Remove it to start empty";
    return ". Put the previous secret back, or keep the new one with `spirula store rekey --config "
           "FILE --previous-secret FILE`, or remove the store to start empty";
}

/* The good copy is synced first and not touched, so a crash in here loses nothing. */
static bool repair_superblock(struct recovery *recovery, const struct superblock *superblock,
                              const uint8_t *wrapping_key)
{
    for (size_t page = PAGE_SUPERBLOCK; page < PAGE_ANCHOR; page++) {
        struct superblock copy;
        if (superblock_decode_copy(recovery->header, page, wrapping_key, &copy))
            continue;
        log_warning("rewriting a damaged copy of the superblock of the store %s",
                    recovery->store->name);
        superblock_encode(superblock, wrapping_key, recovery->header + page * HEADER_PAGE);
        return sync_device(recovery) && perform(recovery, IO_WRITE, page, SUPERBLOCK_SIZE);
    }
    return true;
}

static bool recover(struct recovery *recovery, const uint8_t *wrapping_key, uint64_t device_size)
{
    struct store *store = recovery->store;
    if (!perform(recovery, IO_READ, 0, HEADER_SIZE))
        return false;
    bool is_new = header_is_unused(recovery->header);
    if (is_new && !create(recovery, wrapping_key, device_size))
        return false;

    struct superblock superblock;
    struct error why;
    if (!superblock_decode(recovery->header, wrapping_key, &superblock, &why))
        return fail(recovery->error, "%s %s; it was left untouched%s", store->name, why.text,
                    remedy(recovery->header, wrapping_key));
    if (superblock.geometry.size > device_size)
        return fail(recovery->error,
                    "the store %s was cut from %" PRIu64 " to %" PRIu64
                    " bytes; remove it to start afresh",
                    store->name, superblock.geometry.size, device_size);
    if (!repair_superblock(recovery, &superblock, wrapping_key))
        return false;

    store->directory = directory_new(&superblock);
    if (!replay(recovery)) {
        if (!check(recovery, "read", recovery->reader.error) || !start_empty(recovery, &superblock))
            return false;
        if (!is_new)
            log_warning("the directory of the store %s is damaged; starting empty", store->name);
    }
    /* What a killed process wrote may not be durable yet, and from here on it is relied upon. */
    if (!sync_device(recovery))
        return false;
    store->anchor.epoch = random_number();
    store->anchor.durable_position = store->anchor.head.position;
    return write_anchor(recovery, PAGE_BEACON);
}

static void do_nothing(UNUSED void *context)
{
}

bool store_recover(struct store *store, const struct store_options *options, uint64_t device_size,
                   struct error *error)
{
    struct recovery *recovery = must_zalloc(sizeof *recovery);
    recovery->store = store;
    recovery->error = error;
    sem_init(&recovery->step_done, 0, 0);
    bool recovered = recover(recovery, options->wrapping_key, device_size);
    /* Lets the last callback return before its memory goes. */
    loop_call(store->loop, do_nothing, NULL);
    sem_destroy(&recovery->step_done);
    free(recovery);
    return recovered;
}
