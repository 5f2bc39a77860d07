/* Rewrites a config as people write it into the strict form that libconfuse reads, line for line.
 *
 *   store_size = 10 GB  # note      store_size = {'10 GB',}
 *   dns_servers = "a, b"            dns_servers = {'a','b',}
 *   parent main {                   parent { title = {'main',}
 *
 * libconfuse would split a bare value at a space or a comma, expand ${NAME} in any but single
 * quotes, and count a comment as several lines. */
#pragma once

#include "base/config/config.h"
#include "base/text.h"

/* On failure, `*line` is where. */
bool config_normalise(const char *text, enum role role, struct text *strict, int *line,
                      struct error *error);
/* Adds a value in the form that is read back unchanged, unless it holds a line end. */
void config_add_quoted(struct text *out, struct span value);
