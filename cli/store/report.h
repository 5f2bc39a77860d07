/* What `spirula store` prints, as text or as one line of JSON. `damage` is an array of phrases,
 * and is borrowed. */
#pragma once

#include "blockstore/reader/inspection.h"

#include <jansson.h>

void store_report_info(const char *path, const struct store_view *view, json_t *damage,
                       bool as_json);
void store_report_tally(const char *path, const struct record_tally *tally, json_t *damage,
                        bool as_json);
void store_report_record(const struct record *record, bool as_json);
