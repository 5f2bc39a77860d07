#include "base/log.h"
#include "blockstore/io/disk_device.h"
#include "blockstore/writer/backing.h"
#include "blockstore/writer/state.h"

#include <inttypes.h>
#include <stdlib.h>
#include <unistd.h>

/* After the loop has stopped. */
static void free_store(struct store *store)
{
    arbiter_close(store->device);
    if (store->fd >= 0)
        close(store->fd);
    loop_free(store->loop);
    directory_free(store->directory);
    pthread_mutex_destroy(&store->lock);
    pthread_mutex_destroy(&store->hits_lock);
    free(store->name);
    free(store);
}

struct store *store_open_device(struct arbiter *arbiter, struct device *device, uint64_t size,
                                const struct store_options *options, struct error *error)
{
    struct store *store = must_zalloc(sizeof *store);
    store->name = must_strdup(options->path);
    store->fd = -1;
    store->device = device;
    store->sync_interval_ms = options->config->sync_interval;
    store->nonce = nonce_random();
    pthread_mutex_init(&store->lock, NULL);
    pthread_mutex_init(&store->hits_lock, NULL);
    store->loop = loop_new("store");
    loop_start(store->loop);
    arbiter_attach(arbiter, device);
    if (!replacement_configure(options->config, &store->replacement_settings, error) ||
        !store_recover(store, options, size, error)) {
        loop_stop(store->loop);
        free_store(store);
        return NULL;
    }
    writer_open(store);
    return store;
}

struct store *store_open(struct arbiter *arbiter, const struct store_options *options,
                         struct error *error)
{
    const struct config *config = options->config;
    uint64_t wanted = config->store_size / SECTOR_SIZE * SECTOR_SIZE;
    struct backing backing;
    if (!backing_open(options->path, wanted, &backing, error))
        return NULL;
    unsigned workers = config->disk_workers / MAX(options->disk_count, 1);
    struct device *device = disk_device_new(backing.fd, options->path, workers);
    struct store *store = store_open_device(arbiter, device, backing.size, options, error);
    if (!store) {
        close(backing.fd);
        return NULL;
    }
    store->fd = backing.fd;
    if (backing.is_file && store_geometry(store)->size != wanted)
        log_warning("the store %s keeps its size of %" PRIu64
                    " bytes; remove it for store_size to take effect",
                    store->name, store_geometry(store)->size);
    return store;
}

void store_close(struct store *store)
{
    writer_close(store);
    free_store(store);
}
