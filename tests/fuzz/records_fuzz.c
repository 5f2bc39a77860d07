/* The first byte picks a superblock, a bare frame or a record, and whether the store encrypts.
 * The rest is given a valid checksum or seal, since chance would never get it past one. */
#include "blockstore/format/record_io.h"
#include "blockstore/format/superblock.h"
#include "blockstore/format/wire.h"
#include "fuzz.h"
#include "proxy/storage/object_record.h"

/* From docs/internals/store-format.md. */
#define SUPERBLOCK_FIELDS_SIZE 88

static const uint8_t wrapping_key[SECRET_KEY_SIZE] = {1};

static void check_geometry(const struct geometry *geometry)
{
    struct area journal = journal_area(geometry);
    struct area first = checkpoint_area(geometry, 0), second = checkpoint_area(geometry, 1);
    assert(journal.offset >= HEADER_SIZE && journal.offset + journal.size <= first.offset);
    assert(first.offset + first.size <= second.offset);
    assert(second.offset + second.size <= segment_offset(geometry, 0));
    uint64_t last = geometry->segment_count - 1;
    struct disk_extent extent = {segment_offset(geometry, last), geometry->segment_size};
    assert(extent_is_sound(geometry, extent) && segment_of(geometry, extent.offset) == last);
    assert(extent.offset + extent.size <= geometry->size);
}

/* The input alters a sound superblock: first its geometry, then its bytes. */
static void check_superblock(struct seal seal, struct span input)
{
    const uint8_t *key = seal.encrypts ? wrapping_key : NULL;
    struct superblock written = {geometry_for_size(STORE_MIN_SIZE + draw_number(&input, 6)), seal};
    for (size_t i = 0; i < sizeof written.geometry; i++)
        ((uint8_t *)&written.geometry)[i] ^= draw_number(&input, 1);
    static char header[HEADER_SIZE];
    superblock_encode(&written, key, header);
    for (size_t i = 0; i < MIN(input.len, SUPERBLOCK_SIZE); i++)
        header[i] ^= input.at[i];
    wire_put(header + SUPERBLOCK_FIELDS_SIZE,
             span_hash((struct span){header, SUPERBLOCK_FIELDS_SIZE}), 8);

    struct superblock read;
    struct error error;
    if (!superblock_decode(header, key, &read, &error)) {
        assert(input.len > 0 || !geometry_is_sound(&written.geometry));
        return;
    }
    assert(!memcmp(&read.geometry, &written.geometry, sizeof read.geometry));
    assert(!memcmp(read.seal.key, seal.key, sizeof seal.key));
    check_geometry(&read.geometry);
}

static void check_unsealed_frame(struct seal seal, struct span input)
{
    struct span frame = exact_copy(input), payload;
    assert(!frame_open(&seal, record_binding(1, 0), (char *)frame.at, frame.len, &payload));
    exact_free(frame);
}

static void check_object(const struct record *record)
{
    record_holds_slice(record);
    struct object_parts parts;
    if (!object_from_record(record, &parts))
        return;
    assert(lies_within(bytes_span(parts.head), bytes_span(record->meta)));
    assert(lies_within(bytes_span(parts.variant), bytes_span(record->meta)));
    struct freshness_rules rules = {.max_heuristic_s = 86400, .lifetime_s = SECONDS_UNSET};
    struct object *object = object_new(&parts, &rules);
    if (!object)
        return;
    assert(!record_is_slice(record, object, 0));
    struct record rewritten = object_to_record(object);
    struct object_parts again;
    assert(object_from_record(&rewritten, &again));
    assert(span_equal(bytes_span(again.head), bytes_span(parts.head)) &&
           span_equal(bytes_span(again.variant), bytes_span(parts.variant)));
    assert(again.length == parts.length && again.born_ms == parts.born_ms &&
           again.stamp == parts.stamp && again.leasing == parts.leasing);
    record_release(&rewritten);
    object_release(object);
}

static void check_decoded(const struct record *record, struct span payload)
{
    assert(record_payload_size(record) == payload.len);
    char *encoded = must_alloc(payload.len);
    record_encode(record, encoded);
    assert(span_equal((struct span){encoded, payload.len}, payload));
    free(encoded);
    check_object(record);
}

/* `damage` picks one bit, which must not change unnoticed. */
static void check_payload(struct seal seal, struct span payload, uint64_t damage)
{
    size_t size = frame_size(payload.len);
    struct record_source source = {
        .seal = seal,
        .listing = {.id = draw_number(&(struct span){payload.at, payload.len}, 8),
                    .extent = {.size = size}},
        .generation = 1,
    };
    char *frame = must_alloc(size);
    wire_put_span(frame + FRAME_HEADER_SIZE, payload);
    frame_seal(&seal, &(struct nonce){0}, record_binding(1, 0), frame, payload.len);

    struct record record;
    char *damaged = memcpy(must_alloc(size), frame, size);
    damaged[damage / 8 % (FRAME_HEADER_SIZE + payload.len)] ^= (char)(1 << damage % 8);
    assert(!record_open(&source, damaged, &record));
    if (record_open(&source, frame, &record))
        check_decoded(&record, payload);
    free(damaged);
    free(frame);
}

static struct bytes borrowed(struct span span)
{
    return (struct bytes){NULL, span.at, span.len};
}

/* A payload whose three lengths add up, so that the object in it is reached. */
static void check_sound_record(struct seal seal, struct span input, uint64_t damage)
{
    struct record record = {.key = borrowed(draw_bytes(&input, draw_number(&input, 1)))};
    record.body = borrowed(draw_bytes(&input, draw_number(&input, 1)));
    record.meta = borrowed(input);
    size_t size = record_payload_size(&record);
    char *payload = must_alloc(size);
    record_encode(&record, payload);
    check_payload(seal, (struct span){payload, size}, damage);
    free(payload);
}

void fuzz(struct span input)
{
    unsigned choice = draw_number(&input, 1);
    struct seal seal = {.store_id = {2}, .key = {3}, .encrypts = choice & 4};
    if (choice % 4 == 0)
        check_superblock(seal, input);
    else if (choice % 4 == 1)
        check_unsealed_frame(seal, input);
    else if (choice % 4 == 2)
        check_payload(seal, input, span_hash(input));
    else
        check_sound_record(seal, input, span_hash(input));
}
