#pragma once

#include "base/text.h"

#include <jansson.h>

/* Adds foreign text in a form that is valid UTF-8 and safe to show: bytes that are not UTF-8, and
 * those of characters that steer a terminal, break a line or reorder text, become \xNN. */
void text_add_printable(struct text *text, struct span foreign);
/* The same as a JSON string. json_string gives NULL for text that is not UTF-8. */
json_t *json_printable(struct span foreign);
