/* Lone children under one parent, with the daemons' own model, planner and replacement. */
#pragma once

#include "cli/common/log_reader.h"

/* Read-ahead never changes what a child holds, so one pass also gives the figures without it. */
struct totals {
    uint64_t requests;
    uint64_t referred;           /* requests whose Referer is an object in the log */
    uint64_t misses, miss_bytes; /* the waits and WAN bytes without read-ahead */
    uint64_t waits_saved;
    uint64_t ahead_bytes, used_bytes;
    uint64_t talk_bytes; /* notes to every child, and reports of uses */
    uint64_t peak_buffer_bytes;
};

/* Shows it the whole log with `survey`, which sizes the caches, and then again with `replay`. */
struct simulation *simulation_new(void);
void simulation_survey(struct simulation *all, const struct log_line *line);
void simulation_replay(struct simulation *all, const struct log_line *line);
struct totals simulation_end(struct simulation *all); /* frees it */
