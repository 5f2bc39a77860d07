#include "proxy/daemon/store_set.h"

#include "base/log.h"
#include "base/metrics/counters.h"
#include "blockstore/reader/inspection.h"
#include "proxy/daemon/disk_list.h"

#include <stdlib.h>

#define WATCH_MS 250

struct store_set {
    struct node *node;
    struct disks *disks;
    struct event *timer;   /* only at a child */
    json_t *unopened;      /* as /status lists them */
    struct error *reasons; /* why each open store was dropped; empty while it is in use */
    size_t broken_count;
};

static void announce_drop(const char *path, const char *cause)
{
    count(COUNTER_DISKS_DROPPED);
    log_error("dropping the store %s until a restart, and going on with the rest: %s", path, cause);
}

static void open_each(struct store_set *set, size_t wanted, const uint8_t *wrapping_key,
                      struct error *error)
{
    struct node *node = set->node;
    for (size_t i = 0; i < wanted; i++) {
        struct store_options options = {
            .path = node->config->store.items[i],
            .config = node->config,
            .disk_count = (unsigned)wanted,
            .wrapping_key = wrapping_key,
        };
        struct store *store = store_open(node->arbiter, &options, error);
        if (store) {
            node->stores[node->store_count++] = store;
        } else if (node->store_count > 0 || i + 1 < wanted) {
            announce_drop(options.path, error->text);
            json_array_append_new(set->unopened, json_pack("{ss ss sb}", "path", options.path,
                                                           "failure", error->text, "dropped", 1));
        }
    }
}

/* No secret is generated for a store that is already sealed: it could not open it. */
static bool load_wrapping_key(const struct config *config, uint8_t key[SECRET_KEY_SIZE],
                              struct error *error)
{
    const char *path = config->store.items[0];
    bool sealed = inspection_needs_key(path);
    if (secret_load_wrapping_key(config->secret_file, !sealed, key, error))
        return true;
    if (sealed)
        fail(error,
             "%s. The store %s is sealed with it: put it back (each child has a copy), or "
             "remove the store to start empty",
             error->text, path);
    return false;
}

struct store_set *store_set_open(struct node *node, struct error *error)
{
    const struct config *config = node->config;
    size_t wanted = config->store_size ? config->store.count : 0;
    if (config->role == ROLE_PARENT && wanted != 1) {
        fail(error, "a parent needs exactly one store, and a store_size above 0");
        return NULL;
    }
    bool seals = config->role == ROLE_PARENT;
    uint8_t key[SECRET_KEY_SIZE];
    if (seals && !load_wrapping_key(config, key, error))
        return NULL;
    struct store_set *set = must_alloc(sizeof *set);
    *set = (struct store_set){.node = node,
                              .unopened = json_array(),
                              .reasons = must_zalloc(wanted * sizeof(struct error))};
    node->stores = must_zalloc(wanted * sizeof(struct store *));
    open_each(set, wanted, seals ? key : NULL, error);
    if ((node->store_count > 0 || wanted == 0) &&
        (config->role == ROLE_PARENT ||
         disk_list_admit(config->state_dir, node->arbiter, node->stores, node->store_count, error)))
        return set;
    store_set_close(set);
    return NULL;
}

static void update_disk_list(const struct node *node)
{
    struct error error;
    if (!disk_list_update(node->config->state_dir, node->stores, node->store_count, &error))
        log_error("%s; wipe any failed store before the next start", error.text);
}

static void drop_failed_stores(UNUSED evutil_socket_t fd, UNUSED short what, void *context)
{
    struct store_set *set = context;
    const struct node *node = set->node;
    size_t broken_count = 0;
    for (size_t i = 0; i < node->store_count; i++) {
        struct error cause;
        enum store_health health = store_health(node->stores[i], &cause);
        broken_count += health == STORE_BROKEN;
        if (health != STORE_SOUND && disks_drop(set->disks, i)) {
            set->reasons[i] = cause;
            announce_drop(store_path(node->stores[i]), cause.text);
        }
    }
    if (broken_count != set->broken_count)
        update_disk_list(node);
    set->broken_count = broken_count;
}

void store_set_watch(struct store_set *set, struct disks *disks)
{
    if (set->node->config->role == ROLE_PARENT || set->node->store_count == 0)
        return;
    set->disks = disks;
    set->timer = event_new(loop_base(set->node->loop), -1, EV_PERSIST, drop_failed_stores, set);
    timer_start(set->timer, WATCH_MS);
}

json_t *store_set_status(const struct store_set *set)
{
    json_t *stores = json_array();
    for (size_t i = 0; i < set->node->store_count; i++) {
        json_t *status = store_status(set->node->stores[i]);
        const char *reason = set->reasons[i].text;
        json_object_set_new(status, "dropped", json_boolean(*reason));
        if (*reason)
            json_object_set_new(status, "failure", json_string(reason));
        json_array_append_new(stores, status);
    }
    json_array_extend(stores, set->unopened);
    return stores;
}

void store_set_close(struct store_set *set)
{
    struct node *node = set->node;
    if (set->timer) {
        event_free(set->timer);
        /* The last sync may be what fails. */
        for (size_t i = 0; i < node->store_count; i++)
            await_store_sync(node->stores[i], node->arbiter);
        update_disk_list(node);
    }
    while (node->store_count)
        store_close(node->stores[--node->store_count]);
    free(node->stores);
    json_decref(set->unopened);
    free(set->reasons);
    free(set);
}
