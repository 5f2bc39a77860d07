/* A response that the cache can share. It never changes, so any thread may hold and read it.
 *
 * A body of at most one slice is part of the object. A larger one is kept as separate slices, named
 * by the object's version, so that slices of two versions can never meet. */
#pragma once

#include "blockstore/record.h"
#include "proxy/core/ask.h"
#include "proxy/http/body.h"
#include "proxy/http/freshness.h"
#include "proxy/http/validators.h"

#define SLICE_SIZE ((uint64_t)RECORD_MAX_BODY)
/* Up to this much is fetched needlessly, so that one response brings several parts. */
#define MAX_BRIDGED_BYTES (16 * MIB)
/* A URL's records differ in the id's low bits: slot 0 holds one variant, whose Vary tells where
 * the others are. */
#define VARIANT_SLOTS 256U

struct version {
    uint8_t bytes[16];
};

/* All that is stored of an object. */
struct object_parts {
    struct bytes key;
    struct bytes variant; /* see http_variant */
    struct bytes head;    /* see stored_head.h */
    struct bytes body;    /* empty if sliced, or still arriving */
    uint64_t length;      /* LENGTH_UNKNOWN only while arriving */
    struct version version;
    int64_t born_ms;  /* when its age was zero */
    int64_t asked_ms; /* when the request that last confirmed it left */
    uint64_t stamp;   /* see purge/entry.h */
    uint64_t salt;    /* in its version: slices from before a purge then have other names */
    enum credentials fetched_with;
    enum leasing leasing;
    int64_t lease_expiry_ms;
    int64_t since_ms;    /* when this node first asked for these bytes; 0 if it does not know */
    int64_t previous_ms; /* when it last confirmed the other bytes that they replaced; or 0 */
};

struct object {
    atomic_uint references;
    uint64_t id;
    struct object_parts parts;
    _Atomic uint64_t cleared_through; /* the purge log's note that no purge up to here covers it */

    /* Read from the head. */
    unsigned status;
    bool storable;
    bool is_relayed;      /* it only describes one client's response: none of it is ever stored */
    bool resumable;       /* a missing slice can be fetched, and proved to belong */
    uint64_t opaque_form; /* 0 unless relayed as bytes that are not plainly a part: see gate.h */
    struct freshness freshness;
    struct validators validators;
    struct span content_type;
    struct span coding;
    struct bytes vary_names;
};

/* Takes its own references to the parts. NULL if the head does not parse. Until it is shared, its
 * maker may set the id, and the parts other than the head. */
struct object *object_new(const struct object_parts *parts, const struct freshness_rules *rules);
/* A copy that its maker may change in the same way. */
struct object *object_clone(const struct object *object);
struct object *object_hold(struct object *object);
void object_release(struct object *object); /* accepts NULL */

/* Gives a new object its version. With a strong validator every node arrives at the same one, and
 * can use the others' slices. */
void object_assign_version(struct object *object);
/* Whether its validator can prove a range to belong. A resumable object is a sliced one of these.
 */
bool object_allows_ranges(const struct object *object);
bool version_equal(const struct version *a, const struct version *b);

uint64_t url_id(struct span key); /* of slot 0 */
uint64_t slice_id(const struct version *version, uint64_t index);
size_t slice_size(const struct object *object, uint64_t index);

static inline bool object_is_sliced(const struct object *object)
{
    return object->parts.length > SLICE_SIZE;
}

/* Other URLs than its own may share a copy unchecked only if it is known to be anonymous. */
static inline bool object_serves_key_of(const struct object *object, const struct ask *ask)
{
    return !ask->shared_key.len || object->parts.fetched_with == CREDENTIALS_NONE;
}

static inline int64_t object_age_ms(const struct object *object, int64_t now_ms)
{
    return MAX(now_ms - object->parts.born_ms, 0);
}

static inline int64_t object_expiry_ms(const struct object *object)
{
    if (object->parts.leasing)
        return object->parts.lease_expiry_ms;
    return object->parts.born_ms + object->freshness.lifetime_s * 1000;
}
