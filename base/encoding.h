#pragma once

#include "base/text.h"

/* Adds a file's content to `utf8` with no byte-order mark, converting UTF-16, with every kind of
 * line end as LF and no-break spaces as plain ones. False if it is not text. */
bool text_add_decoded(struct text *utf8, struct span content);
bool span_is_utf8(struct span text);
