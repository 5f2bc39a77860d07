/* A node's purges: numbered, applied to its cache, and kept as notes in its stores. A parent's
 * notes reach its children with the journal. Any thread may call these. */
#pragma once

#include "proxy/purge/list.h"
#include "proxy/storage/disks.h"
#include "proxy/storage/object.h"

/* What a purge acts on. All of it outlives the log. */
struct purge_targets {
    const struct disks *disks;
    struct leases *leases; /* or NULL */
    void (*remove_url)(void *context, struct span key);
    void *context;
};

/* Loads what the stores remember. */
struct purge_log *purge_log_open(struct purge_targets targets);
void purge_log_free(struct purge_log *purge_log);

/* What a fetch that begins now stamps its object with. */
uint64_t purge_log_latest(struct purge_log *purge_log);
/* Random, and new whenever the stores start empty. */
uint64_t purge_log_epoch(const struct purge_log *purge_log);
/* Whether it was there before this process, so that children may still hold its volume lease. */
bool purge_log_is_inherited(const struct purge_log *purge_log);

/* Gives it the next number, and returns that. With `origin` 0 it is this node's own. */
uint64_t purge_log_apply(struct purge_log *purge_log, struct purge purge);
/* Purges the URL. Returns the number, or 0 if another purge has covered the URL since `stamp`. */
uint64_t purge_log_apply_url_since(struct purge_log *purge_log, struct span key, uint64_t stamp);
/* Whether that very purge of a parent's has been applied, and is still remembered. */
bool purge_log_knows(struct purge_log *purge_log, const struct purge *purge);
/* How far the purges of a parent's epoch have been applied; 0 if it is new to us. */
uint64_t purge_log_cursor(struct purge_log *purge_log, uint64_t epoch);
void purge_log_set_cursor(struct purge_log *purge_log, uint64_t epoch, uint64_t number);

struct purge_cover purge_log_cover(struct purge_log *purge_log, struct span key, uint64_t origin);

enum purge_state {
    PURGE_STATE_CLEAR,
    PURGE_STATE_RECHECK,
    PURGE_STATE_PURGED,
};

enum purge_state purge_state_under(struct purge_cover cover, const struct object_parts *parts);
/* Takes no lock unless a purge has come since the object was last judged. */
enum purge_state purge_log_judge(struct purge_log *purge_log, struct object *object);
