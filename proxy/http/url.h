/* Absolute http and https URLs. */
#pragma once

#include "proxy/http/head.h"

struct url {
    bool secure;
    struct span authority; /* as a Host field gives it */
    struct span host;      /* without brackets */
    uint16_t port;
    struct span path; /* with the query */
};

/* Appends the one spelling that keys use: scheme and host in lower case, no default port, no
 * fragment, "/" for an empty path. The path is left as it is, since origins differ on what is
 * equivalent. Refuses other schemes, user information and malformed hosts. NULL on success. */
const struct http_problem *url_normalise(struct span absolute, struct text *out);
/* Splits a URL that url_normalise made. */
struct url url_split(struct span normalised);
/* CONNECT's HOST:PORT. Leaves `path` empty. */
bool url_parse_authority(struct span target, struct url *url);
/* Appends the normalised URL that `reference` names (RFC 3986, 5.2). False, with `out` unchanged,
 * if that is no http or https URL. */
bool url_resolve(struct span base, struct span reference, struct text *out);
/* Appends a request's target, however malformed, less any user name and password. */
void url_add_without_user(struct text *out, struct span target);
bool url_same_origin(struct span normalised_a, struct span normalised_b);
/* Whether the path has a "." or ".." segment in any spelling that an origin might decode. */
bool url_has_dot_segment(struct span path);
