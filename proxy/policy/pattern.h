/* URL patterns. A star stands for any run of characters, but in a pattern that starts with a scheme
 * the stars of the host stay in the host. The query counts only if the pattern has a "?". */
#pragma once

#include "base/text.h"

#define PATTERN_MAX_STARS 9

struct pattern_match {
    size_t star_count;
    struct span stars[PATTERN_MAX_STARS];
    struct span query; /* with its "?", if the pattern left it out */
};

/* Linear in the URL's length. The pattern has at most PATTERN_MAX_STARS stars. */
bool pattern_match(struct span pattern, struct span url, struct pattern_match *match);
size_t pattern_star_count(struct span pattern);
bool pattern_has_scheme(struct span pattern);

/* The highest of $1 to $9 in a template, or 0. */
size_t template_last_star(struct span template);
/* Appends the template with each $N replaced by what that star matched, and then the query. */
void template_expand(struct span template, const struct pattern_match *match, struct text *out);
