/* Choosing among the variants of a URL (RFC 9111, 4.1). */
#pragma once

#include "proxy/http/head.h"

/* Appends the names that Vary lists: in lower case, sorted, unique, joined by commas. */
void http_vary_names(const struct http_head *response, struct text *out);
/* Appends what `request` says in those fields, normalised, so that two requests select the same
 * variant exactly when these are equal. An absent field differs from an empty one. */
void http_variant(struct span vary_names, const struct http_head *request, struct text *out);
/* Whether names from http_vary_names include this one. */
bool http_varies_on(struct span vary_names, struct span name);
/* Appends the request's lines of those names: what another request needs to select the same. */
void http_copy_varied_fields(struct text *out, const struct http_head *request,
                             struct span vary_names);

/* The first line of Content-Encoding; empty for none, or for `identity`. */
struct span http_coding(const struct http_head *response);
/* Whether Accept-Encoding names the coding, with no weight of zero. */
bool http_accepts_coding(const struct http_head *request, struct span coding);
