/* Quantities as people write them: in any case, with a fraction or a space before the unit. */
#pragma once

#include "base/span.h"

bool size_parse(struct span text, uint64_t *bytes); /* 512, 10G, 10 GB, 1.5GiB: all binary */
bool duration_parse(struct span text, int64_t *ms); /* 0, 250ms, 30s, 2 minutes, 1.5h, 7d */
bool flag_parse(struct span text, bool *flag);      /* yes, on, true, 1 and their opposites */
bool real_parse(struct span text, double *real);    /* 3, 0.25; never negative */

#define SIZE_TEXT_SIZE 16
char *size_format(uint64_t bytes, char text[SIZE_TEXT_SIZE]); /* 512 B, 1.5 GB; returns `text` */
