/* A node's /status put into words, once for both the status page and `spirula status`.
 *
 *   {"name", "summary", "ready",
 *    "trouble": [text],
 *    "figures": [{"label", "value", "note"}],
 *    "tables":  [{"title", "columns": [{"text", "numeric"}], "rows": [[cell]], "empty"}]}
 *
 * A cell is {"text"}, perhaps with "good" (a state's health) or "share" (from 0 to 1). Every text
 * is printable, whatever /status holds, and a member that is missing there counts as empty. */
#pragma once

#include <jansson.h>

json_t *overview_of(const json_t *status);

/* Its parts. */
json_t *overview_tables(const json_t *status);
json_t *overview_trouble(const json_t *status);
