/* A running digest of the bytes that have been passed on. When a body without a strong validator is
 * fetched a second time, it shows whether the new one starts with the same bytes. If so, finishing
 * with the new one gives exactly the new one. */
#pragma once

#include "proxy/http/range.h"

struct prefix_digest *prefix_digest_new(uint64_t start);
/* Leaves out the holes between the parts. NULL unless they are in order. */
struct prefix_digest *prefix_digest_of_parts(const struct extent *parts, size_t count);
/* An empty one with the same start and holes. */
struct prefix_digest *prefix_digest_new_like(const struct prefix_digest *digest);
struct prefix_digest *prefix_digest_copy(const struct prefix_digest *digest);
void prefix_digest_free(struct prefix_digest *digest); /* accepts NULL */

void prefix_digest_add(struct prefix_digest *digest, struct span data);
/* If a part has just ended, goes on to the next, for a caller that lacks the bytes between. */
void prefix_digest_skip_hole(struct prefix_digest *digest);
struct extent prefix_digest_extent(const struct prefix_digest *digest);
bool prefix_digests_equal(const struct prefix_digest *a, const struct prefix_digest *b);
