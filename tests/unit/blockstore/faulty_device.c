#include "faulty_device.h"

#include "rig.h"

#include <stdlib.h>
#include <string.h>

struct faulty_device {
    struct device device;
    struct faulty_disk *disk;
    char *cache;
    struct unsynced {
        uint64_t offset;
        struct bytes data;
    } * writes;
    size_t write_count;
};

static void settle(struct faulty_device *faulty, bool cleanly)
{
    struct faulty_disk *disk = faulty->disk;
    for (size_t i = 0; i < faulty->write_count; i++) {
        size_t pick = cleanly ? i : i + next_random(&disk->random) % (faulty->write_count - i);
        struct unsynced write = faulty->writes[pick];
        faulty->writes[pick] = faulty->writes[i];
        enum {
            WHOLE,
            TORN,
            DROPPED
        } fate = cleanly ? WHOLE : next_random(&disk->random) % 3;
        /* Tears fall inside sectors too. */
        const size_t grain = SECTOR_SIZE / 8;
        size_t arrived = 0;
        for (size_t at = 0; at < write.data.len && fate != DROPPED; at += grain) {
            if (fate == WHOLE || next_random(&disk->random) % 8 != 0) {
                memcpy(disk->medium + write.offset + at, write.data.at + at, grain);
                arrived += grain;
            }
        }
        disk->dropped += arrived == 0;
        disk->torn += arrived > 0 && arrived < write.data.len;
        disk->reordered += arrived > 0 && pick != i;
        bytes_release(&write.data);
    }
    faulty->write_count = 0;
}

static void copy(struct faulty_device *faulty, const struct transfer *transfer)
{
    char *at = faulty->cache + transfer->offset;
    for (int i = 0; i < transfer->buffer_count; i++) {
        struct iovec buffer = transfer->buffers[i];
        if (transfer->kind == IO_READ)
            memcpy(buffer.iov_base, at, buffer.iov_len);
        else
            memcpy(at, buffer.iov_base, buffer.iov_len);
        at += buffer.iov_len;
    }
}

static void head_for_medium(struct faulty_device *faulty, const struct transfer *transfer)
{
    if (transfer->kind == IO_WRITE) {
        faulty->writes =
            must_realloc(faulty->writes, (faulty->write_count + 1) * sizeof(struct unsynced));
        faulty->writes[faulty->write_count++] = (struct unsynced){
            transfer->offset,
            bytes_copy((struct span){faulty->cache + transfer->offset, transfer->length})};
    }
    if (transfer->kind == IO_SYNC)
        settle(faulty, --faulty->disk->syncs_left > 0);
}

static void start(struct device *device, struct transfer *transfer)
{
    struct faulty_device *faulty = CONTAINER_OF(device, struct faulty_device, device);
    struct faulty_disk *disk = faulty->disk;
    int error = transfer->kind == IO_WRITE && transfer->offset >= disk->failing_from
                    ? disk->write_error
                    : 0;
    if (!error && transfer->kind != IO_SYNC)
        copy(faulty, transfer);
    if (!error && transfer->kind == IO_WRITE && disk->on_write)
        disk->on_write(faulty->cache + transfer->offset, transfer->length);
    if (!error && transfer->kind != IO_READ && disk->syncs_left > 0)
        head_for_medium(faulty, transfer);
    transfer_done(transfer, error);
}

static bool has_room(UNUSED struct device *device, UNUSED enum io_class class)
{
    return true;
}

static void close_device(struct device *device)
{
    struct faulty_device *faulty = CONTAINER_OF(device, struct faulty_device, device);
    settle(faulty, false);
    free(faulty->writes);
    free(faulty->cache);
    free(faulty);
}

struct device *faulty_device_new(struct faulty_disk *disk)
{
    static const struct device_ops ops = {has_room, start, close_device, NULL};
    struct faulty_device *faulty = must_zalloc(sizeof *faulty);
    faulty->device = (struct device){.ops = &ops, .name = "faulty"};
    faulty->disk = disk;
    faulty->cache = memcpy(must_alloc(disk->size), disk->medium, disk->size);
    return &faulty->device;
}
