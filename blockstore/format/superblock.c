#include "blockstore/format/superblock.h"

#include "base/random.h"
#include "blockstore/format/wire.h"

#define MAGIC SPAN("SPIRULA\x1a")
#define UNFINISHED_MARK SPAN("SPIRULA?")
#define FLAG_SEALED 1
#define FLAGS_AT 12
#define FIELDS_SIZE 88

#define GEOMETRY_FIELDS(geometry)                                                                  \
    {                                                                                              \
        &(geometry).size, &(geometry).journal_size, &(geometry).checkpoint_size,                   \
            &(geometry).segment_size, &(geometry).segment_count, &(geometry).max_records,          \
            &(geometry).note_space                                                                 \
    }

bool is_blank(struct span bytes)
{
    return bytes.len == 0 || (bytes.at[0] == 0 && !memcmp(bytes.at, bytes.at + 1, bytes.len - 1));
}

bool header_is_unused(const char header[HEADER_SIZE])
{
    struct span beacon = {header + PAGE_BEACON * HEADER_PAGE, SECTOR_SIZE};
    struct span anchors = {header + PAGE_ANCHOR * HEADER_PAGE, 2 * HEADER_PAGE};
    return is_blank((struct span){header, HEADER_SIZE}) ||
           (span_starts_with(beacon, UNFINISHED_MARK) && is_blank(anchors));
}

void header_mark_unfinished(char header[HEADER_SIZE])
{
    wire_put_span(header + PAGE_BEACON * HEADER_PAGE, UNFINISHED_MARK);
}

struct superblock superblock_new(uint64_t store_size, const uint8_t *wrapping_key)
{
    struct superblock superblock = {geometry_for_size(store_size), {.encrypts = wrapping_key}};
    random_fill(superblock.seal.store_id, STORE_ID_SIZE);
    if (wrapping_key)
        random_fill(superblock.seal.key, SECRET_KEY_SIZE);
    return superblock;
}

static struct seal wrapping_seal(struct seal seal, const uint8_t *wrapping_key)
{
    if (wrapping_key)
        memcpy(seal.key, wrapping_key, SECRET_KEY_SIZE);
    return seal;
}

static uint64_t fields_checksum(const char *copy)
{
    return span_hash((struct span){copy, FIELDS_SIZE});
}

static struct binding key_binding(const char *copy)
{
    return (struct binding){FRAME_DATA_KEY, fields_checksum(copy), 0};
}

void superblock_encode(const struct superblock *superblock, const uint8_t *wrapping_key,
                       char copy[SUPERBLOCK_SIZE])
{
    const struct seal *seal = &superblock->seal;
    memset(copy, 0, SUPERBLOCK_SIZE);
    char *at = wire_put_span(copy, MAGIC);
    at = wire_put(at, STORE_FORMAT_VERSION, 4);
    at = wire_put(at, seal->encrypts ? FLAG_SEALED : 0, 4);
    at = wire_put_span(at, (struct span){(const char *)seal->store_id, STORE_ID_SIZE});
    const uint64_t *fields[] = GEOMETRY_FIELDS(superblock->geometry);
    for (size_t i = 0; i < COUNT_OF(fields); i++)
        at = wire_put(at, *fields[i], 8);
    wire_put(at, fields_checksum(copy), 8);

    char *frame = copy + SECTOR_SIZE;
    memcpy(frame + FRAME_HEADER_SIZE, seal->key, SECRET_KEY_SIZE);
    struct seal wrapper = wrapping_seal(*seal, wrapping_key);
    struct nonce nonce = nonce_random();
    frame_seal(&wrapper, &nonce, key_binding(copy), frame, SECRET_KEY_SIZE);
}

static bool unwrap_key(const char *copy, const uint8_t *wrapping_key, struct seal *seal,
                       struct error *error)
{
    if (seal->encrypts && !wrapping_key)
        return fail(error, "is a parent's, and sealed");
    if (!seal->encrypts && wrapping_key)
        return fail(error, "is not sealed, as a parent's store must be");

    char frame[SECTOR_SIZE];
    memcpy(frame, copy + SECTOR_SIZE, sizeof frame);
    struct seal wrapper = wrapping_seal(*seal, wrapping_key);
    struct span key;
    if (!frame_open(&wrapper, key_binding(copy), frame, sizeof frame, &key) ||
        key.len != SECRET_KEY_SIZE)
        return fail(error,
                    wrapping_key ? "was sealed with another secret" : "has a damaged superblock");
    memcpy(seal->key, key.at, key.len);
    return true;
}

static bool has_magic(const char *copy)
{
    return span_starts_with((struct span){copy, SECTOR_SIZE}, MAGIC);
}

static bool decode_copy(const char *copy, const uint8_t *wrapping_key,
                        struct superblock *superblock, struct error *error)
{
    struct wire_reader reader = {.rest = span_skip((struct span){copy, SECTOR_SIZE}, MAGIC.len)};
    unsigned version = wire_get(&reader, 4);
    if (version != STORE_FORMAT_VERSION)
        return fail(error, "has format version %u, and this build knows only version %d", version,
                    STORE_FORMAT_VERSION);
    unsigned flags = wire_get(&reader, 4);
    *superblock = (struct superblock){.seal.encrypts = flags & FLAG_SEALED};
    memcpy(superblock->seal.store_id, wire_take(&reader, STORE_ID_SIZE).at, STORE_ID_SIZE);
    uint64_t *fields[] = GEOMETRY_FIELDS(superblock->geometry);
    for (size_t i = 0; i < COUNT_OF(fields); i++)
        *fields[i] = wire_get(&reader, 8);
    if (wire_get(&reader, 8) != fields_checksum(copy) || !geometry_is_sound(&superblock->geometry))
        return fail(error, "has a damaged superblock");
    if (flags & ~FLAG_SEALED)
        return fail(error, "uses features (%#x) that this build does not know", flags);
    return unwrap_key(copy, wrapping_key, &superblock->seal, error);
}

bool superblock_decode(const char header[HEADER_SIZE], const uint8_t *wrapping_key,
                       struct superblock *superblock, struct error *error)
{
    fail(error, "is not a Spirula store");
    for (size_t page = PAGE_SUPERBLOCK; page < PAGE_ANCHOR; page++) {
        const char *copy = header + page * HEADER_PAGE;
        if (has_magic(copy) && decode_copy(copy, wrapping_key, superblock, error))
            return true;
    }
    return false;
}

bool superblock_decode_copy(const char header[HEADER_SIZE], size_t page,
                            const uint8_t *wrapping_key, struct superblock *superblock)
{
    const char *copy = header + page * HEADER_PAGE;
    struct error ignored;
    return has_magic(copy) && decode_copy(copy, wrapping_key, superblock, &ignored);
}

static uint64_t field_at(const char *copy, size_t offset, size_t size)
{
    return wire_get(&(struct wire_reader){.rest = {copy + offset, size}}, size);
}

enum sealing header_sealing(const char header[HEADER_SIZE])
{
    for (size_t page = PAGE_SUPERBLOCK; page < PAGE_ANCHOR; page++) {
        const char *copy = header + page * HEADER_PAGE;
        if (has_magic(copy) && field_at(copy, FIELDS_SIZE, 8) == fields_checksum(copy))
            return field_at(copy, FLAGS_AT, 4) & FLAG_SEALED ? SEALING_ON : SEALING_OFF;
    }
    return SEALING_UNKNOWN;
}
