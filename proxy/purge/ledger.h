/* A node's purges: numbered, applied to its cache, and kept as notes in its stores. A parent's
 * notes reach its children with the journal. Any thread may call these. */
#pragma once

#include "proxy/cache/cache.h"
#include "proxy/purge/list.h"

/* Loads what the cache's stores remember. */
struct ledger *ledger_open(struct cache *cache);
void ledger_free(struct ledger *ledger);

/* What a fetch that begins now stamps its object with. */
uint64_t ledger_latest(struct ledger *ledger);
/* Random, and new whenever the stores start empty. */
uint64_t ledger_epoch(const struct ledger *ledger);
/* Whether it was there before this process, so that children may still hold its volume lease. */
bool ledger_is_inherited(const struct ledger *ledger);

/* Gives it the next number, and returns that. With `origin` 0 it is this node's own. */
uint64_t ledger_apply(struct ledger *ledger, struct purge purge);
/* Purges the URL. Returns the number, or 0 if another purge has covered the URL since `stamp`. */
uint64_t ledger_purge_url_since(struct ledger *ledger, struct span key, uint64_t stamp);
/* Whether that very purge of a parent's has been applied, and is still remembered. */
bool ledger_knows(struct ledger *ledger, const struct purge *purge);
/* How far the purges of a parent's epoch have been applied; 0 if it is new to us. */
uint64_t ledger_cursor(struct ledger *ledger, uint64_t epoch);
void ledger_set_cursor(struct ledger *ledger, uint64_t epoch, uint64_t number);

struct purge_cover ledger_cover(struct ledger *ledger, struct span key, uint64_t origin);

enum standing {
    STANDING_GOOD,
    STANDING_RECHECK,
    STANDING_PURGED,
};

enum standing standing_under(struct purge_cover cover, const struct object_parts *parts);
/* Takes no lock unless a purge has come since the object was last judged. */
enum standing ledger_judge(struct ledger *ledger, struct object *object);
