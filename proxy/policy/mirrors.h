/* Mirror sites: local names and paths that stand for an origin. Objects are cached under the
 * origin's URL, so the rest of the hierarchy needs no word of the local one. Read-only once made.
 */
#pragma once

#include "base/config/config.h"
#include "proxy/http/url.h"

struct mirror {
    const struct mirror_config *config;
    struct span host;   /* empty for any */
    struct text path;   /* ends in "/" */
    struct text origin; /* a normalised URL that ends in "/" */
};

struct mirrors {
    struct mirror *items;
    size_t count;
};

/* Borrows from the config. Whatever it returns, mirrors_free follows. */
bool mirrors_init(struct mirrors *mirrors, const struct config *config, struct error *error);
void mirrors_free(struct mirrors *mirrors);

/* The mirror for a local URL: one with its host before one without, then the longest path. */
const struct mirror *mirror_for_local(const struct mirrors *mirrors, const struct url *local,
                                      bool named_only);
/* The mirror whose origin is the longest start of this URL, or NULL. */
const struct mirror *mirror_for_origin(const struct mirrors *mirrors, struct span url);
/* The same for a client at `local` (NULL for none), who is kept on its host if possible. */
const struct mirror *mirror_for_link(const struct mirrors *mirrors, struct span url,
                                     const struct url *local);
/* Whether the URL lies within an origin that the operator named, however it was asked for. */
bool mirrors_trust(const struct mirrors *mirrors, struct span url);

/* Leaves out "./" segments, which apt sends for a flat repository. */
void mirror_add_origin_url(const struct mirror *mirror, const struct url *local, struct text *out);
/* Appends what stands for `mirror->origin` to a client that has reached this node at `local`. */
void mirror_add_local_base(const struct mirror *mirror, const struct url *local, struct text *out);
