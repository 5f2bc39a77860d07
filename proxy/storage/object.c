#include "proxy/storage/object.h"

#include "base/clock.h"
#include "base/digest.h"
#include "base/random.h"
#include "proxy/http/fields.h"
#include "proxy/http/stored_head.h"
#include "proxy/http/vary.h"

#include <endian.h>
#include <stdlib.h>
#include <string.h>

static void hold_parts(const struct object_parts *parts)
{
    bytes_hold(parts->key);
    bytes_hold(parts->variant);
    bytes_hold(parts->head);
    bytes_hold(parts->body);
}

static struct bytes vary_names_of(const struct http_head *head)
{
    struct text names = {0};
    http_vary_names(head, &names);
    struct bytes copy = names.len ? bytes_copy(text_span(&names)) : (struct bytes){0};
    text_free(&names);
    return copy;
}

/* How a version is derived. Slices under the first kind of name were taken with fewer checks, so no
 * new object uses them. */
enum naming {
    NAMING_FIRST,
    NAMING_CHECKED,
};

static bool derive_version(const struct object *object, enum naming naming, struct version *version)
{
    const struct object_parts *parts = &object->parts;
    if (!object_is_sliced(object) || parts->length == LENGTH_UNKNOWN || object->status != 200 ||
        !object->validators.strong.len)
        return false;
    uint64_t numbers[] = {htole64(parts->length), htole64(parts->salt)};
    struct span identity[] = {
        bytes_span(parts->key),
        bytes_span(parts->variant),
        object->validators.strong,
        {(const char *)numbers, sizeof numbers},
        object->validators.etag,
        object->validators.last_modified,
        object->coding,
        object->content_type,
    };
    const size_t parts_of_first = 4;
    uint8_t digest[DIGEST_SIZE];
    digest_of_parts(identity, naming == NAMING_FIRST ? parts_of_first : COUNT_OF(identity), digest);
    memcpy(version, digest, sizeof *version);
    return true;
}

static bool has_derived_version(const struct object *object, enum naming naming)
{
    struct version derived;
    return derive_version(object, naming, &derived) &&
           version_equal(&derived, &object->parts.version);
}

struct object *object_new(const struct object_parts *parts, const struct freshness_rules *rules)
{
    struct http_head head;
    if (!stored_head_parse(bytes_span(parts->head), &head))
        return NULL;
    int64_t now_s = clock_wall_ms() / 1000;
    struct object *object = must_alloc(sizeof *object);
    *object = (struct object){
        .references = 1,
        .parts = *parts,
        .status = head.status,
        .validators = http_validators(&head, now_s),
        .content_type = http_get(&head, FIELD_CONTENT_TYPE),
        .coding = http_coding(&head),
        .vary_names = vary_names_of(&head),
    };
    object->storable =
        http_is_storable(&head, parts->fetched_with, rules, now_s, &object->freshness);
    /* A date that only a later 304 made strong says nothing of the slices stored before it. */
    object->resumable =
        has_derived_version(object, NAMING_CHECKED) || has_derived_version(object, NAMING_FIRST);
    hold_parts(parts);
    return object;
}

struct object *object_clone(const struct object *object)
{
    struct object *copy = must_alloc(sizeof *copy);
    *copy = (struct object){
        .references = 1,
        .id = object->id,
        .parts = object->parts,
        .status = object->status,
        .storable = object->storable,
        .resumable = object->resumable,
        .freshness = object->freshness,
        .validators = object->validators,
        .content_type = object->content_type,
        .coding = object->coding,
        .vary_names = bytes_hold(object->vary_names),
    };
    hold_parts(&copy->parts);
    return copy;
}

struct object *object_hold(struct object *object)
{
    atomic_fetch_add_explicit(&object->references, 1, memory_order_relaxed);
    return object;
}

void object_release(struct object *object)
{
    if (!object || atomic_fetch_sub_explicit(&object->references, 1, memory_order_acq_rel) != 1)
        return;
    bytes_release(&object->parts.key);
    bytes_release(&object->parts.variant);
    bytes_release(&object->parts.head);
    bytes_release(&object->parts.body);
    bytes_release(&object->vary_names);
    free(object);
}

void object_assign_version(struct object *object)
{
    object->resumable = derive_version(object, NAMING_CHECKED, &object->parts.version);
    if (!object->resumable && object_is_sliced(object))
        random_fill(&object->parts.version, sizeof object->parts.version);
}

bool object_allows_ranges(const struct object *object)
{
    if (object->opaque_form)
        return false;
    if (object->parts.length == LENGTH_UNKNOWN)
        return object->status == 200 && object->validators.etag_is_strong && !object->coding.len;
    if (object_is_sliced(object))
        return object->resumable;
    return object->status == 200 && object->validators.strong.len;
}

bool version_equal(const struct version *a, const struct version *b)
{
    return memcmp(a, b, sizeof *a) == 0;
}

uint64_t url_id(struct span key)
{
    return span_hash(key) & ~(uint64_t)(VARIANT_SLOTS - 1);
}

uint64_t slice_id(const struct version *version, uint64_t index)
{
    struct {
        struct version version;
        uint64_t index;
    } name = {*version, htole64(index)};
    return span_hash((struct span){(const char *)&name, sizeof name});
}

size_t slice_size(const struct object *object, uint64_t index)
{
    return MIN(SLICE_SIZE, object->parts.length - index * SLICE_SIZE);
}
