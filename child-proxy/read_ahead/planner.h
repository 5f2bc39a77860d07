/* Decides what to read ahead, and keeps account of how much of it is used. Pure: the clock is
 * passed in, and the world is seen through `planner_ops`. The caller locks. */
#pragma once

#include "base/text.h"
#include "blockstore/record.h"

#define PLANNER_MAX_SLICES 4 /* of a large companion: enough to hide a round trip */

struct planner_ops {
    bool (*get_note)(void *context, uint64_t id, struct text *note);
    /* Whether the parent has the record fresh and this node lacks it. */
    bool (*is_wanted)(void *context, uint64_t id, struct record_facts *facts);
    /* Starts the read. Returns what stands for its content, or NULL if it cannot. */
    void *(*start)(void *context, uint64_t id, const struct record_facts *facts);
    void (*discard)(void *context, void *content);
    /* The ids of the first slices of a head, and how many; 0 for a record that is whole. */
    size_t (*list_slices)(void *context, uint64_t id, uint64_t slices[PLANNER_MAX_SLICES]);
};

struct planner *planner_new(const struct planner_ops *ops, void *context, uint64_t capacity);
void planner_free(struct planner *planner);

/* A parent hit is these two calls, with the demand read between them if the first gives NULL.
 * The first hands over the content that was read ahead, if it is of the very record listed now. */
void *planner_take(struct planner *planner, uint64_t id, const struct record_facts *facts);
void planner_follow(struct planner *planner, uint64_t id, int64_t now_ms);

void planner_expire(struct planner *planner,
                    int64_t now_ms); /* discards what has waited too long */
