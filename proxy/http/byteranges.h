/* Gives a multipart/byteranges body (RFC 9110, 14.6) another boundary, in place and as it streams.
 * Servers choose a new one for each response, so only this lets one response continue another. */
#pragma once

#include "proxy/http/range.h"

/* Empty unless the type is multipart/byteranges, with a usable boundary. */
struct span byteranges_boundary(struct span content_type);

/* The two have one length. They are copied. */
struct boundary_swap *boundary_swap_new(struct span from, struct span to);
void boundary_swap_free(struct boundary_swap *swap); /* accepts NULL */
/* Changes the delimiters alone: a part's own bytes may look like one. False if it is malformed. */
bool boundary_swap_apply(struct boundary_swap *swap, char *data, size_t size);
