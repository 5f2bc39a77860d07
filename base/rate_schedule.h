/* A rate that may depend on the day and the time, such as "Mon-Fri 08:00-18:00 20Mbit". */
#pragma once

#include "base/error.h"
#include "base/span.h"

#include <time.h>

#define RATE_UNLIMITED 0

struct rate_period {
    uint64_t bytes_per_s;
    uint32_t days;           /* on which it begins: bit 0 is Sunday */
    uint16_t start, minutes; /* it may run past midnight */
};

/* The first period that covers a time applies. One that covers the whole week applies last. */
struct rate_schedule {
    struct rate_period *items;
    size_t count;
};

/* The error says what to write instead, and does not quote all of the text. */
bool rate_period_parse(struct span text, struct rate_period *period, struct error *error);
/* The index of the first period that others keep from ever applying, or else the count. */
size_t rate_schedule_find_unused(const struct rate_schedule *schedule);
uint64_t rate_schedule_at(const struct rate_schedule *schedule, const struct tm *local_time);
