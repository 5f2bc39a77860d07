/* The results of a replay, for people or as JSON. */
#pragma once

#include "cli/replay/trace.h"

struct replay_trial {
    uint64_t size;
    struct replacement_settings settings;
    struct hit_ratios ratios;
};

/* There is at least one trial, and they are in rising order of size. */
void report_as_table(const struct trace *trace, const struct replay_trial *trials, size_t count);
void report_as_json(const struct trace *trace, const struct replay_trial *trials, size_t count);
