#include "proxy/delayed/wanted.h"

#include <stdlib.h>

#define ENTRIES_PER_BUCKET 4

struct wanted_list {
    size_t count, capacity, bucket_count;
    TAILQ_HEAD(, wanted) ranks[MAX_WANTS + 1];
    LIST_HEAD(bucket, wanted) buckets[];
};

struct wanted_list *wanted_list_new(size_t capacity)
{
    size_t bucket_count = capacity / ENTRIES_PER_BUCKET | 1; /* odd: ids end in zeroes */
    struct wanted_list *list = must_zalloc(sizeof *list + bucket_count * sizeof(struct bucket));
    list->capacity = capacity;
    list->bucket_count = bucket_count;
    for (size_t i = 0; i < COUNT_OF(list->ranks); i++)
        TAILQ_INIT(&list->ranks[i]);
    return list;
}

void wanted_list_free(struct wanted_list *list)
{
    for (struct wanted *wanted = wanted_next(list, NULL), *next; wanted; wanted = next) {
        next = wanted_next(list, wanted);
        wanted_free(wanted);
    }
    free(list);
}

size_t wanted_count(const struct wanted_list *list)
{
    return list->count;
}

struct wanted *wanted_find(struct wanted_list *list, uint64_t id)
{
    struct wanted *wanted = LIST_FIRST(&list->buckets[id % list->bucket_count]);
    while (wanted && wanted->id != id)
        wanted = LIST_NEXT(wanted, in_bucket);
    return wanted;
}

static struct wanted *unlist(struct wanted_list *list, struct wanted *wanted)
{
    LIST_REMOVE(wanted, in_bucket);
    TAILQ_REMOVE(&list->ranks[wanted->wants], wanted, in_rank);
    list->count--;
    return wanted;
}

struct wanted *wanted_add(struct wanted_list *list, uint64_t id)
{
    if (list->count == list->capacity) {
        if (TAILQ_EMPTY(&list->ranks[1]))
            return NULL;
        wanted_free(unlist(list, TAILQ_FIRST(&list->ranks[1])));
    }
    struct wanted *wanted = must_alloc(sizeof *wanted);
    *wanted = (struct wanted){.id = id, .wants = 1};
    LIST_INSERT_HEAD(&list->buckets[id % list->bucket_count], wanted, in_bucket);
    TAILQ_INSERT_TAIL(&list->ranks[1], wanted, in_rank);
    list->count++;
    return wanted;
}

void wanted_again(struct wanted_list *list, struct wanted *wanted)
{
    if (wanted->wants == MAX_WANTS)
        return;
    TAILQ_REMOVE(&list->ranks[wanted->wants], wanted, in_rank);
    wanted->wants++;
    TAILQ_INSERT_TAIL(&list->ranks[wanted->wants], wanted, in_rank);
}

struct wanted *wanted_next(struct wanted_list *list, const struct wanted *previous)
{
    struct wanted *next = previous ? TAILQ_NEXT(previous, in_rank) : NULL;
    for (unsigned wants = previous ? previous->wants - 1 : MAX_WANTS; !next && wants > 0; wants--)
        next = TAILQ_FIRST(&list->ranks[wants]);
    return next;
}

struct wanted *wanted_take(struct wanted_list *list)
{
    return list->count ? unlist(list, wanted_next(list, NULL)) : NULL;
}

void wanted_free(struct wanted *wanted)
{
    free(wanted->url);
    free(wanted->fields);
    free(wanted);
}
