/* A bounded list of objects to store later, without duplicates and most wanted first. Each
 * operation takes constant time. The caller locks. */
#pragma once

#include "base/text.h"
#include "proxy/http/range.h"

#include <sys/queue.h>

#define MAX_WANTS 255

struct wanted {
    uint64_t id;
    unsigned wants;       /* requests since it was noted, up to MAX_WANTS */
    struct extent extent; /* the part of a sliced body that was asked for */
    char *url;
    char *fields; /* the lines to fetch it again with; NULL if it may not be */

    LIST_ENTRY(wanted) in_bucket;
    TAILQ_ENTRY(wanted) in_rank;
};

struct wanted_list *wanted_list_new(size_t capacity);
void wanted_list_free(struct wanted_list *list);
size_t wanted_count(const struct wanted_list *list);

struct wanted *wanted_find(struct wanted_list *list, uint64_t id);
/* Adds an id that is not listed, as wanted once. In a full list it replaces the oldest that is
 * wanted only once; NULL if there is none. */
struct wanted *wanted_add(struct wanted_list *list, uint64_t id);
void wanted_again(struct wanted_list *list, struct wanted *wanted);
/* The one after `previous`, or the first for NULL. Among equals, the oldest comes first. */
struct wanted *wanted_next(struct wanted_list *list, const struct wanted *previous);
/* Removes the first, which is then the caller's to free. NULL if the list is empty. */
struct wanted *wanted_take(struct wanted_list *list);
void wanted_free(struct wanted *wanted); /* with its strings */
