/* The purges that a node remembers, and what they mean for a key. Pure; the caller locks. */
#pragma once

#include "proxy/purge/entry.h"

struct purge_list *purge_list_new(void);
void purge_list_free(struct purge_list *list);

/* Copies it, in place of any with the same id. */
void purge_list_set(struct purge_list *list, const struct purge *purge, int64_t now_ms);
void purge_list_remove(struct purge_list *list, uint64_t id);
/* These results last until the next change, and may be NULL. */
const struct purge *purge_list_get(const struct purge_list *list, uint64_t id);
const struct purge *purge_list_oldest(const struct purge_list *list, enum purge_kind kind);
size_t purge_list_count(const struct purge_list *list, enum purge_kind kind);

/* The purges that cover a key. Numbers are 0 where there is none. */
struct purge_cover {
    uint64_t dropped_below; /* stamps */
    uint64_t recheck_below;
    uint64_t recheck_leased_below;
    uint64_t salt;      /* names the latest drop, alike on a parent and its children */
    int64_t dropped_ms; /* when that was applied here, or INT64_MIN */
};

/* With `origin` 0, all of them, in this node's numbers. Otherwise that parent's, in its numbers. */
struct purge_cover purge_list_cover(const struct purge_list *list, struct span key,
                                    uint64_t origin);
