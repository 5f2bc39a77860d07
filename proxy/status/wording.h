/* Reading /status, and writing figures as people read them. */
#pragma once

#include "base/util.h"

#include <jansson.h>

/* Returned by value, so that `say_size(n).text` can be an argument. */
struct phrase {
    char text[40];
};

struct phrase say_count(int64_t count);                 /* 12,345 */
struct phrase say_size(int64_t bytes);                  /* 1.5 GB */
struct phrase say_rate(int64_t bytes_per_second);       /* 20 Mbit/s */
struct phrase say_duration(int64_t seconds);            /* 3 h 5 min */
struct phrase say_percent(int64_t part, int64_t whole); /* "-" for a part of nothing */
PRINTF_LIKE(1) json_t *say(const char *format, ...);    /* made printable */

/* A member that is missing, or of another type, is 0, "" or false. */
int64_t number_at(const json_t *object, const char *key);
const char *text_at(const json_t *object, const char *key);
bool flag_at(const json_t *object, const char *key);

int64_t counter_at(const json_t *status, const char *series);
int64_t counter_sum(const json_t *status, const char *name); /* over its labels */
bool is_parent(const json_t *status);
