#include "proxy/cache/prefix_digest.h"

#include <stdlib.h>
#include <string.h>
#include <xxhash.h>

struct prefix_digest {
    struct extent extent;
    XXH3_state_t *state;
    struct extent holes[HTTP_MAX_RANGES]; /* between the parts, in order */
    size_t hole_count;
};

struct prefix_digest *prefix_digest_new(uint64_t start)
{
    struct prefix_digest *digest = must_alloc(sizeof *digest);
    *digest = (struct prefix_digest){.extent = {start, start}, .state = XXH3_createState()};
    if (!digest->state)
        abort();
    XXH3_128bits_reset(digest->state);
    return digest;
}

struct prefix_digest *prefix_digest_of_parts(const struct extent *parts, size_t count)
{
    struct prefix_digest *digest = prefix_digest_new(parts->start);
    for (size_t i = 1; i < count; i++) {
        if (parts[i].start < parts[i - 1].end) {
            prefix_digest_free(digest);
            return NULL;
        }
        digest->holes[digest->hole_count++] = (struct extent){parts[i - 1].end, parts[i].start};
    }
    return digest;
}

struct prefix_digest *prefix_digest_new_like(const struct prefix_digest *digest)
{
    struct prefix_digest *blank = prefix_digest_new(digest->extent.start);
    memcpy(blank->holes, digest->holes, sizeof blank->holes);
    blank->hole_count = digest->hole_count;
    return blank;
}

struct prefix_digest *prefix_digest_copy(const struct prefix_digest *digest)
{
    struct prefix_digest *copy = prefix_digest_new_like(digest);
    copy->extent = digest->extent;
    XXH3_copyState(copy->state, digest->state);
    return copy;
}

void prefix_digest_free(struct prefix_digest *digest)
{
    if (!digest)
        return;
    XXH3_freeState(digest->state);
    free(digest);
}

void prefix_digest_add(struct prefix_digest *digest, struct span data)
{
    uint64_t start = digest->extent.end;
    uint64_t end = digest->extent.end += data.len;
    uint64_t at = start;
    for (size_t i = 0; i <= digest->hole_count && at < end; i++) {
        struct extent hole = i < digest->hole_count ? digest->holes[i] : (struct extent){end, end};
        if (at < hole.start)
            XXH3_128bits_update(digest->state, data.at + (at - start), MIN(hole.start, end) - at);
        at = MAX(at, hole.end);
    }
}

void prefix_digest_skip_hole(struct prefix_digest *digest)
{
    for (size_t i = 0; i < digest->hole_count; i++) {
        if (digest->extent.end == digest->holes[i].start)
            digest->extent.end = digest->holes[i].end;
    }
}

struct extent prefix_digest_extent(const struct prefix_digest *digest)
{
    return digest->extent;
}

bool prefix_digests_equal(const struct prefix_digest *a, const struct prefix_digest *b)
{
    return XXH128_isEqual(XXH3_128bits_digest(a->state), XXH3_128bits_digest(b->state));
}
