/* Turns links to mirrored origins into local ones, in a body that arrives in pieces. */
#pragma once

#include "base/blob.h"
#include "proxy/policy/mirrors.h"

/* Whether a body of this type holds links that a client follows: HTML and JSON. */
bool has_rewritable_links(struct span content_type);

/* Borrows `mirrors`, and what `local` points into. */
struct link_rewriter *link_rewriter_new(const struct mirrors *mirrors, const struct url *local);
void link_rewriter_free(struct link_rewriter *rewriter); /* accepts NULL */
/* Returns the output for this piece, which may be empty: a link's start is held back until it is
 * whole, or `last` is set. */
struct bytes link_rewriter_feed(struct link_rewriter *rewriter, struct span piece, bool last);
