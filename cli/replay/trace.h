/* An access log's successful GETs, held in memory so that they can be run many times. */
#pragma once

#include "blockstore/replacement/settings.h"
#include "cli/common/log_reader.h"

struct trace {
    struct paged objects;  /* of struct item_facts, numbered from 1 */
    struct paged requests; /* of object numbers */
    uint64_t object_count, request_count;
    uint64_t distinct_bytes, sent_bytes;
    uint64_t ignored_lines; /* other methods and statuses */
    struct log_faults unreadable;
    struct demand demand;
};

struct hit_ratios {
    double requests, bytes;
};

/* An object is a URL and a size, or with `by_url` a URL at its first size. Free it in any case. */
bool trace_load(struct trace *trace, const char *path, bool by_url, struct error *error);
void trace_free(struct trace *trace);

struct hit_ratios trace_run(struct trace *trace, const struct replacement_settings *settings,
                            uint64_t capacity);
/* What a cache of unlimited size would reach. */
struct hit_ratios trace_ceiling(const struct trace *trace);
