/* The counter table, with its present values, in the forms that people and programs read. */
#pragma once

#include "base/metrics/counters.h"

#include <jansson.h>
#include <stdio.h>

void metrics_add_prometheus(struct text *text);
/* An object of "name{labels}": value, with names as in the table, so without "spirula_". */
json_t *metrics_json(void);
void counters_print_reference(FILE *out); /* a Markdown table */
