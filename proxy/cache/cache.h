/* What the workers share: the memory tier, the sources, and the work under way. */
#pragma once

#include "proxy/budget/wan_rate.h"
#include "proxy/cache/url_marks.h"
#include "proxy/core/source_list.h"
#include "proxy/http/range.h"
#include "proxy/storage/disks.h"
#include "proxy/storage/selector.h"

struct cache {
    struct memory_tier *memory;
    struct disks disks;
    struct delayed *delayed;
    struct purge_log *purge_log;
    struct purger *purger;
    struct leases *leases; /* NULL except at a parent */
    /* Those in force. A worker may use them until it returns to its loop, or else holds them. */
    _Atomic(struct source_list *) sources;
    struct fill_table *fills;
    struct slice_loads *slice_loads;
    struct purged_slices *purged_slices;
    struct wan_rate *wan_rate;
    uint64_t memory_budget;
    uint64_t disk_budget;
    struct url_marks unshareable;  /* requests for these do not wait for each other */
    struct url_marks exact_ranges; /* the origin has refused a widened range */
    struct url_marks invalidated;  /* other nodes may not have heard yet */
};

struct cache *cache_new(const struct config *config, struct store **stores, size_t store_count);
void cache_free(struct cache *cache);

static inline uint64_t cache_largest_budget(const struct cache *cache)
{
    return MAX(cache->memory_budget, cache->disk_budget);
}

/* The matching object in memory, fresh or not, as a new reference; or NULL. */
struct object *cache_find(struct cache *cache, struct selector *selector, bool use);

/* Like http_reuse, minding leases, purges and shared keys too. */
enum reuse cache_reuse(struct cache *cache, struct object *object, const struct ask *ask,
                       int64_t now_ms);
/* For a child or a sibling that is being served a leased object: until when it may use it. */
int64_t cache_pass_on_lease(struct cache *cache, struct object *object, const struct ask *ask,
                            int64_t now_ms);

enum keeping {
    KEEP_EVERYWHERE,
    KEEP_FROM_DISK, /* it is there already */
    KEEP_DELAYED,   /* in memory alone, since the disk is behind */
};

enum kept {
    KEPT,
    KEPT_FOR_NOW, /* at most in memory: the disk should be given it later */
    KEPT_NOWHERE, /* that can be counted on */
};

/* How to keep an object whose head has just come from that tier. */
enum keeping cache_keeping_for(struct cache *cache, const struct object *object, enum tier from);
enum kept cache_keep_object(struct cache *cache, struct object *object, enum keeping keeping);
enum kept cache_keep_slice(struct cache *cache, const struct object *object, uint64_t index,
                           struct bytes data, enum keeping keeping);
/* Gives the disk an object that is in memory. False if it had it, or did not take it. */
bool cache_write_out(struct cache *cache, struct object *object);
/* The same for a slice. False if neither the disk nor memory has it. */
bool cache_write_out_slice(struct cache *cache, const struct object *object, uint64_t index);
void cache_drop_object(struct cache *cache, const struct object *object);
/* Drops the slices that hold any of this part. */
void cache_drop_slices(struct cache *cache, const struct version *version, struct extent part);
/* Drops every variant of a URL, and keeps the fetches under way from storing theirs. Responses that
 * have begun still find their slices. */
void cache_remove_url(struct cache *cache, struct span key);
/* The same, for a change that other nodes may not know of: their copies are avoided for a while. */
void cache_invalidate(struct cache *cache, struct span key);

/* The first source that has the slice, going no further than `farthest`; or NULL. */
struct source *cache_slice_source(struct cache *cache, const struct version *version,
                                  uint64_t index, enum tier farthest);

struct survey {
    struct extent gap;       /* the first run of missing slices; empty if there is none */
    struct source *farthest; /* of the sources needed before the gap; NULL if memory does */
};

/* Finds out, with no I/O, where the slices of a part of an object are. */
struct survey cache_survey(struct cache *cache, const struct object *object, struct extent wanted,
                           enum tier farthest);
