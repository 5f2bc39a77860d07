/* Choosing among the variants of a URL (RFC 9111, 4.1). */
#pragma once

#include "proxy/http/head.h"

/* Appends the names that Vary lists: in lower case, sorted, unique, joined by commas. */
void http_vary_names(const struct http_head *response, struct text *out);
/* Appends what `request` says in those fields, normalised, so that two requests select the same
 * variant exactly when these are equal. An absent field differs from an empty one. */
void http_variant(struct span vary_names, const struct http_head *request, struct text *out);
