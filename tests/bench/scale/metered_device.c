#include "metered_device.h"

#include "blockstore/io/disk_device.h"

static struct metered_device *metered_of(struct device *device)
{
    return CONTAINER_OF(device, struct metered_device, device);
}

static bool has_room(struct device *device, enum io_class class)
{
    struct device *disk = metered_of(device)->disk;
    return disk->ops->has_room(disk, class);
}

static void start(struct device *device, struct transfer *transfer)
{
    struct metered_device *metered = metered_of(device);
    if (transfer->kind == IO_READ) {
        metered->bytes_read += transfer->length;
        metered->segment_reads += transfer->offset + transfer->length > metered->segments_offset;
    }
    metered->disk->ops->start(metered->disk, transfer);
}

static void close_device(struct device *device)
{
    struct device *disk = metered_of(device)->disk;
    disk->ops->close(disk);
}

void metered_device_init(struct metered_device *metered, int fd, uint64_t segments_offset)
{
    static const struct device_ops ops = {has_room, start, close_device, NULL};
    struct device *disk = disk_device_new(fd, "metered", 4);
    *metered =
        (struct metered_device){.device = *disk, .disk = disk, .segments_offset = segments_offset};
    metered->device.ops = &ops;
}
