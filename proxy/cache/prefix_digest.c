#include "proxy/cache/prefix_digest.h"

#include <stdlib.h>
#include <xxhash.h>

struct prefix_digest {
    struct extent extent;
    XXH3_state_t *state;
};

struct prefix_digest *prefix_digest_new(uint64_t start)
{
    struct prefix_digest *digest = must_alloc(sizeof *digest);
    *digest = (struct prefix_digest){{start, start}, XXH3_createState()};
    if (!digest->state)
        abort();
    XXH3_128bits_reset(digest->state);
    return digest;
}

struct prefix_digest *prefix_digest_copy(const struct prefix_digest *digest)
{
    struct prefix_digest *copy = prefix_digest_new(0);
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
    XXH3_128bits_update(digest->state, data.at, data.len);
    digest->extent.end += data.len;
}

struct extent prefix_digest_extent(const struct prefix_digest *digest)
{
    return digest->extent;
}

bool prefix_digests_equal(const struct prefix_digest *a, const struct prefix_digest *b)
{
    return XXH128_isEqual(XXH3_128bits_digest(a->state), XXH3_128bits_digest(b->state));
}
