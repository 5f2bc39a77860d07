/* Heads made from text, and checks that name the table row that failed. */
#pragma once

#include "proxy/http/head.h"
#include "unit.h"

#define NOW_S 784111777
#define NOW "Sun, 06 Nov 1994 08:49:37 GMT"
#define EARLIER "Sun, 06 Nov 1994 08:32:57 GMT" /* by 1000 s */
#define LATER "Sun, 06 Nov 1994 09:06:17 GMT"   /* by 1000 s */

/* for (EACH(row, table)) points `row` at each element. */
#define EACH(row, table)                                                                           \
    __typeof__(&(table)[0]) row = (table);                                                         \
    row < (table) + COUNT_OF(table);                                                               \
    row++

/* `fields` are lines that end in "\n". A head lasts until a few more have been made. */
const struct http_head *request_with(const char *fields);
const struct http_head *response_with(unsigned status, const char *fields);

void expect_number(const char *row, int64_t actual, int64_t expected);
void expect_span(const char *row, struct span actual, const char *expected);
void expect_text(const char *row, struct text *actual, const char *expected); /* frees it */
unsigned status_of(const struct http_problem *problem);                       /* 0 for none */

/* The same sequence for the same seed. */
unsigned draw_below(uint64_t *seed, unsigned bound);
