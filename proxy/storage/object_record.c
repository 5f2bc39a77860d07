#include "proxy/storage/object_record.h"

#include "proxy/storage/file_type.h"

#include <endian.h>
#include <string.h>

enum meta_kind {
    META_OBJECT = 1,
    META_SLICE = 2,
};

#define META_LEASED 1U
#define META_CREDENTIALS_SHIFT 1
#define META_CREDENTIALS_MASK 3U

/* Little-endian. An object's variant and head follow at `size`, so that a later release can add
 * fields and both can still read what the other wrote. */
struct meta {
    uint16_t kind;
    uint16_t size;
    uint32_t variant_size;
    struct version version;
    uint64_t length_or_index;
    int64_t born_ms;
    int64_t asked_ms;
    uint64_t stamp;
    uint64_t salt;
    uint64_t flags;
    int64_t since_ms; /* a record may end before this */
    int64_t previous_ms;
};
#define SHORTEST_META offsetof(struct meta, since_ms)
_Static_assert(sizeof(struct meta) == 88, "the stored layout has no padding");

static struct record record_of(const struct object *object, enum meta_kind kind,
                               uint64_t length_or_index)
{
    const struct object_parts *parts = &object->parts;
    struct bytes variant = kind == META_OBJECT ? parts->variant : (struct bytes){0};
    struct bytes head = kind == META_OBJECT ? parts->head : (struct bytes){0};
    struct meta meta = {
        .kind = htole16(kind),
        .size = htole16(sizeof meta),
        .variant_size = htole32(variant.len),
        .version = parts->version,
        .length_or_index = htole64(length_or_index),
        .born_ms = (int64_t)htole64(parts->born_ms),
        .asked_ms = (int64_t)htole64(parts->asked_ms),
        .stamp = htole64(parts->stamp),
        .salt = htole64(parts->salt),
        .flags = htole64((parts->leasing ? META_LEASED : 0) | (unsigned)parts->fetched_with
                                                                  << META_CREDENTIALS_SHIFT),
        .since_ms = (int64_t)htole64(parts->since_ms),
        .previous_ms = (int64_t)htole64(parts->previous_ms),
    };
    size_t size = sizeof meta + variant.len + head.len;
    struct blob *blob = blob_new(size);
    char *at = mempcpy(blob->data, &meta, sizeof meta);
    if (variant.len)
        at = mempcpy(at, variant.at, variant.len);
    if (head.len)
        memcpy(at, head.at, head.len);
    int64_t expires_s = object_expiry_ms(object) / 1000;
    return (struct record){
        .key = bytes_hold(parts->key),
        .meta = {blob, blob->data, size},
        .expires_s = (uint32_t)MIN(MAX(expires_s, 0), (int64_t)UINT32_MAX),
        .partition = file_type_of(object->content_type, bytes_span(parts->key)),
    };
}

struct record object_to_record(const struct object *object)
{
    struct record record = record_of(object, META_OBJECT, object->parts.length);
    record.id = object->id;
    record.body = bytes_hold(object->parts.body);
    return record;
}

struct record slice_to_record(const struct object *object, uint64_t index, struct bytes data)
{
    struct record record = record_of(object, META_SLICE, index);
    record.id = slice_id(&object->parts.version, index);
    uint64_t known_length =
        object->parts.length == LENGTH_UNKNOWN ? index * SLICE_SIZE : object->parts.length;
    record.pieces = MIN(known_length / SLICE_SIZE + 1, UINT16_MAX);
    record.body = bytes_hold(data);
    return record;
}

static bool read_meta(const struct record *record, enum meta_kind kind, struct meta *meta)
{
    if (record->meta.len < SHORTEST_META)
        return false;
    *meta = (struct meta){0};
    memcpy(meta, record->meta.at, MIN(sizeof *meta, record->meta.len));
    meta->size = le16toh(meta->size);
    bool has_history = meta->size >= sizeof *meta;
    meta->since_ms = has_history ? (int64_t)le64toh(meta->since_ms) : 0;
    meta->previous_ms = has_history ? (int64_t)le64toh(meta->previous_ms) : 0;
    meta->variant_size = le32toh(meta->variant_size);
    meta->length_or_index = le64toh(meta->length_or_index);
    meta->born_ms = (int64_t)le64toh(meta->born_ms);
    meta->asked_ms = (int64_t)le64toh(meta->asked_ms);
    return le16toh(meta->kind) == kind && meta->size >= SHORTEST_META &&
           (size_t)meta->size + meta->variant_size <= record->meta.len;
}

static bool is_plausible_time(int64_t time_ms)
{
    return time_ms > -(INT64_MAX / 4) && time_ms < INT64_MAX / 4;
}

bool object_from_record(const struct record *record, struct object_parts *parts)
{
    struct meta meta;
    if (!read_meta(record, META_OBJECT, &meta))
        return false;
    uint64_t length = meta.length_or_index;
    if (length > INT64_MAX || record->body.len != (length > SLICE_SIZE ? 0 : length) ||
        !is_plausible_time(meta.born_ms) || !is_plausible_time(meta.asked_ms))
        return false;
    size_t head_offset = (size_t)meta.size + meta.variant_size;
    *parts = (struct object_parts){
        .key = record->key,
        .variant = {record->meta.owner, record->meta.at + meta.size, meta.variant_size},
        .head = {record->meta.owner, record->meta.at + head_offset, record->meta.len - head_offset},
        .body = record->body,
        .length = length,
        .version = meta.version,
        .born_ms = meta.born_ms,
        .asked_ms = meta.asked_ms,
        .stamp = le64toh(meta.stamp),
        .salt = le64toh(meta.salt),
        .fetched_with = le64toh(meta.flags) >> META_CREDENTIALS_SHIFT & META_CREDENTIALS_MASK,
        .since_ms = meta.since_ms,
        .previous_ms = meta.previous_ms,
        .leasing = le64toh(meta.flags) & META_LEASED ? LEASING_ANNOUNCED : LEASING_NONE,
        .lease_expiry_ms = (int64_t)record->expires_s * 1000,
    };
    return true;
}

bool record_is_slice(const struct record *record, const struct object *object, uint64_t index)
{
    struct meta meta;
    return read_meta(record, META_SLICE, &meta) && meta.length_or_index == index &&
           version_equal(&meta.version, &object->parts.version) &&
           span_equal(bytes_span(record->key), bytes_span(object->parts.key)) &&
           record->body.len == slice_size(object, index);
}

bool record_holds_slice(const struct record *record)
{
    struct meta meta;
    return read_meta(record, META_SLICE, &meta);
}
