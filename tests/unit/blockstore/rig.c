#include "rig.h"

#include "base/clock.h"
#include "blockstore/index/table.h"
#include "blockstore/io/disk_device.h"

#include <assert.h>
#include <semaphore.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

uint64_t next_random(uint64_t *state)
{
    return id_mix(++*state);
}

bool eventually(bool (*holds)(void *), void *context)
{
    int64_t deadline = clock_steady_ms() + 30000;
    while (!holds(context)) {
        if (clock_steady_ms() > deadline)
            return false;
        usleep(200);
    }
    return true;
}

struct rig *rig_new(uint64_t store_size, const uint8_t *key)
{
    struct rig *rig = must_alloc(sizeof *rig);
    *rig = (struct rig){
        .path = "/tmp/spirula-store-XXXXXX",
        .config = {.store_size = store_size, .disk_workers = 4, .sync_interval = 5000},
        .key = key,
        .arbiter = arbiter_start(),
        .loop = loop_new("test"),
    };
    rig->fd = mkstemp(rig->path);
    assert(rig->fd >= 0);
    loop_start(rig->loop);
    return rig;
}

void rig_free(struct rig *rig)
{
    if (rig->store)
        rig_close(rig);
    if (rig->replica)
        rig_drop_replica(rig);
    loop_stop(rig->loop);
    loop_free(rig->loop);
    arbiter_stop(rig->arbiter);
    close(rig->fd);
    unlink(rig->path);
    free(rig);
}

bool rig_open(struct rig *rig)
{
    struct store_options options = {rig->path, &rig->config, 1, rig->key};
    rig->store = store_open(rig->arbiter, &options, &rig->error);
    return rig->store;
}

void rig_close(struct rig *rig)
{
    store_close(rig->store);
    rig->store = NULL;
}

struct waiter {
    struct task task;
    struct record_read read;
    sem_t done;
};

static void on_synced(struct task *task)
{
    sem_post(&CONTAINER_OF(task, struct waiter, task)->done);
}

void rig_sync(struct rig *rig)
{
    struct waiter waiter = {.task.run = on_synced};
    sem_init(&waiter.done, 0, 0);
    store_sync(rig->store, rig->loop, &waiter.task);
    sem_wait(&waiter.done);
}

void rig_flip_byte(struct rig *rig, uint64_t offset)
{
    unsigned char byte = 0;
    ssize_t moved = pread(rig->fd, &byte, 1, (off_t)offset);
    byte ^= 0x40;
    moved += pwrite(rig->fd, &byte, 1, (off_t)offset);
    assert(moved == 2);
}

int64_t rig_figure(struct rig *rig, const char *name)
{
    json_t *status = store_status(rig->store);
    assert(json_is_integer(json_object_get(status, name)));
    int64_t figure = json_integer_value(json_object_get(status, name));
    json_decref(status);
    return figure;
}

void rig_add_replica(struct rig *rig, note_observer *on_note, void *context)
{
    rig->replica_device = disk_device_new(rig->fd, "replica", 2);
    arbiter_attach(rig->arbiter, rig->replica_device);
    rig->replica = replica_new(
        &(struct replica_options){rig->replica_device, rig->loop, rig->key, on_note, context});
}

static void stop_replica(void *replica)
{
    replica_stop(replica);
}

static void free_replica(void *replica)
{
    replica_free(replica);
}

void rig_drop_replica(struct rig *rig)
{
    loop_call(rig->loop, stop_replica, rig->replica);
    arbiter_close(rig->replica_device);
    loop_call(rig->loop, free_replica, rig->replica);
    rig->replica = NULL;
}

static void refresh(void *replica)
{
    replica_refresh(replica);
}

void rig_refresh(struct rig *rig)
{
    loop_call(rig->loop, refresh, rig->replica);
}

static bool has_caught_up(void *context)
{
    struct rig *rig = context;
    rig_refresh(rig);
    return replica_is_loaded(rig->replica) &&
           replica_sequence(rig->replica) == store_journal_sequence(rig->store);
}

bool rig_catch_up(struct rig *rig)
{
    return eventually(has_caught_up, rig);
}

static struct record make_record(uint64_t id, uint32_t version, size_t size)
{
    char key[64];
    int key_size = snprintf(key, sizeof key, "http://example.test/%llu", (unsigned long long)id);
    struct blob *body = blob_new(size + sizeof(uint64_t));
    uint64_t word = id_mix(id) + version;
    for (size_t at = 0; at < size; at += sizeof word, word += 0x9e3779b97f4a7c15U)
        memcpy(body->data + at, &word, sizeof word);
    uint32_t meta[] = {version, size};
    return (struct record){
        .id = id,
        .key = bytes_copy((struct span){key, key_size}),
        .meta = bytes_copy((struct span){(const char *)meta, sizeof meta}),
        .body = {body, body->data, size},
        .expires_s = version,
        .partition = id % RECORD_PARTITIONS,
    };
}

bool rig_try_put(struct rig *rig, uint64_t id, uint32_t version, size_t size)
{
    struct record record = make_record(id, version, size);
    bool taken = store_put(rig->store, &record);
    record_release(&record);
    return taken;
}

static bool has_room(void *store)
{
    return !store_is_backlogged(store);
}

void rig_put(struct rig *rig, uint64_t id, uint32_t version, size_t size)
{
    bool taken = eventually(has_room, rig->store) && rig_try_put(rig, id, version, size);
    assert(taken);
}

static int64_t version_of(const struct record *record, uint64_t id)
{
    uint32_t meta[2];
    if (record->meta.len != sizeof meta)
        return WRONG;
    memcpy(meta, record->meta.at, sizeof meta);
    struct record expected = make_record(id, meta[0], meta[1]);
    bool right = record->id == id && record->partition == expected.partition &&
                 span_equal(bytes_span(record->key), bytes_span(expected.key)) &&
                 span_equal(bytes_span(record->body), bytes_span(expected.body));
    record_release(&expected);
    return right ? (int64_t)meta[0] : WRONG;
}

static void on_read(struct record_read *read)
{
    sem_post(&CONTAINER_OF(read, struct waiter, read)->done);
}

static int64_t read_version(struct rig *rig, uint64_t id, bool from_replica)
{
    struct waiter waiter = {
        .read = {.id = id, .class = IO_DEMAND, .loop = rig->loop, .done = on_read}};
    sem_init(&waiter.done, 0, 0);
    if (!(from_replica ? replica_read(rig->replica, &waiter.read)
                       : store_read(rig->store, &waiter.read)))
        return MISS;
    sem_wait(&waiter.done);
    if (!waiter.read.found)
        return MISS;
    int64_t version = version_of(&waiter.read.record, id);
    record_release(&waiter.read.record);
    return version;
}

int64_t rig_read(struct rig *rig, uint64_t id)
{
    return read_version(rig, id, false);
}

int64_t rig_read_replica(struct rig *rig, uint64_t id)
{
    return read_version(rig, id, true);
}
