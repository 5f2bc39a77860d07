#include "blockstore/format/record_io.h"

#include "base/metrics/counters.h"
#include "blockstore/format/wire.h"
#include "blockstore/io/arbiter.h"

#include <stdlib.h>

struct block_read {
    struct block_op op;
    struct blob *blob;
    struct record_source source;
    struct record_read *read;
    damage_observer *on_damage;
    void *context;
};

struct delivery {
    struct task task;
    struct record record;
    struct record_read *read;
};

void record_release(struct record *record)
{
    bytes_release(&record->key);
    bytes_release(&record->meta);
    bytes_release(&record->body);
}

static struct bytes own(struct bytes bytes)
{
    if (bytes.len == 0)
        return (struct bytes){0};
    return bytes.owner ? bytes_hold(bytes) : bytes_copy(bytes_span(bytes));
}

struct record record_hold(const struct record *record)
{
    struct record held = *record;
    held.key = own(record->key);
    held.meta = own(record->meta);
    held.body = own(record->body);
    return held;
}

size_t record_payload_size(const struct record *record)
{
    return RECORD_FIELDS_SIZE + record->key.len + record->meta.len + record->body.len;
}

void record_encode(const struct record *record, char *payload)
{
    const struct bytes *parts[] = {&record->key, &record->meta, &record->body};
    char *at = wire_put(payload, record->id, 8);
    for (size_t i = 0; i < COUNT_OF(parts); i++)
        at = wire_put(at, parts[i]->len, 4);
    for (size_t i = 0; i < COUNT_OF(parts); i++)
        at = wire_put_span(at, bytes_span(*parts[i]));
}

bool record_is_within_limits(const struct record *record)
{
    return record->key.len <= RECORD_MAX_KEY && record->meta.len <= RECORD_MAX_META &&
           record->body.len <= RECORD_MAX_BODY;
}

bool record_decode(struct span payload, struct record *record)
{
    struct wire_reader reader = {.rest = payload};
    *record = (struct record){.id = wire_get(&reader, 8)};
    struct bytes *parts[] = {&record->key, &record->meta, &record->body};
    for (size_t i = 0; i < COUNT_OF(parts); i++)
        parts[i]->len = wire_get(&reader, 4);
    for (size_t i = 0; i < COUNT_OF(parts); i++)
        parts[i]->at = wire_take(&reader, parts[i]->len).at;
    return !reader.overrun && reader.rest.len == 0 && record_is_within_limits(record);
}

bool record_open(const struct record_source *source, char *frame, struct record *record)
{
    struct disk_extent extent = source->listing.extent;
    struct span payload;
    if (!frame_open(&source->seal, record_binding(source->generation, extent.offset), frame,
                    extent.size, &payload) ||
        !record_decode(payload, record) || record->id != source->listing.id)
        return false;
    record->expires_s = source->listing.expires_s;
    record->partition = source->listing.partition;
    return true;
}

static bool prove(struct block_read *pending, struct record *record)
{
    struct record found;
    if (!record_open(&pending->source, pending->op.buffer, &found))
        return false;
    found.key.owner = blob_hold(pending->blob);
    found.meta.owner = blob_hold(pending->blob);
    found.body.owner = blob_hold(pending->blob);
    *record = found;
    return true;
}

static void free_block_read(struct block_read *pending)
{
    blob_release(pending->blob);
    free(pending);
}

static void on_block_read(struct task *task)
{
    struct block_read *pending = CONTAINER_OF(task, struct block_read, op.done);
    struct record_read *read = pending->read;
    read->record = (struct record){0};
    read->found = !pending->op.error && prove(pending, &read->record);
    if (pending->op.error) {
        count(COUNTER_RECORDS_UNREADABLE);
    } else if (!read->found) {
        count(COUNTER_RECORDS_UNPROVEN);
        if (pending->on_damage)
            pending->on_damage(pending->context, &pending->source);
    }
    free_block_read(pending);
    read->done(read);
}

bool record_fetch(struct device *device, const struct record_source *source,
                  struct record_read *read, damage_observer *on_damage, void *context)
{
    struct disk_extent extent = source->listing.extent;
    /* On a sector's boundary, so that a disk can fill it directly. A large blob starts on one. */
    struct blob *blob =
        blob_new(extent.size + (extent.size < BLOB_SMALLEST_LENT ? SECTOR_SIZE : 0));
    struct block_read *pending = must_alloc(sizeof *pending);
    *pending = (struct block_read){
        .op = {.device = device,
               .kind = IO_READ,
               .class = read->class,
               .share = read->share,
               .offset = extent.offset,
               .length = extent.size,
               .buffer = blob->data + -(uintptr_t)blob->data % SECTOR_SIZE,
               .loop = read->loop,
               .done.run = on_block_read},
        .blob = blob,
        .source = *source,
        .read = read,
        .on_damage = on_damage,
        .context = context,
    };
    if (arbiter_submit(&pending->op))
        return true;
    free_block_read(pending);
    return false;
}

static void on_delivery(struct task *task)
{
    struct delivery *delivery = CONTAINER_OF(task, struct delivery, task);
    struct record_read *read = delivery->read;
    read->found = true;
    read->record = delivery->record;
    free(delivery);
    read->done(read);
}

void record_deliver(struct record record, struct record_read *read)
{
    struct delivery *delivery = must_alloc(sizeof *delivery);
    *delivery = (struct delivery){{.run = on_delivery}, record, read};
    loop_post(read->loop, &delivery->task);
}
