#include "proxy/purge/list.h"

#include <stdlib.h>
#include <string.h>
#include <sys/queue.h>

#define BUCKET_COUNT 1024

struct item {
    LIST_ENTRY(item) same_key;
    TAILQ_ENTRY(item) same_kind;
    uint64_t id;
    int64_t applied_ms;
    struct purge purge;
    char key[];
};

struct purge_list {
    LIST_HEAD(, item) by_key[BUCKET_COUNT];
    struct {
        TAILQ_HEAD(items, item) items; /* oldest first */
        size_t count;
    } kinds[PURGE_CURSOR + 1];
};

struct purge_list *purge_list_new(void)
{
    struct purge_list *list = must_zalloc(sizeof *list);
    for (size_t kind = 0; kind < COUNT_OF(list->kinds); kind++)
        TAILQ_INIT(&list->kinds[kind].items);
    return list;
}

void purge_list_free(struct purge_list *list)
{
    for (size_t kind = 0; kind < COUNT_OF(list->kinds); kind++) {
        for (struct item *item = TAILQ_FIRST(&list->kinds[kind].items), *next; item; item = next) {
            next = TAILQ_NEXT(item, same_kind);
            free(item);
        }
    }
    free(list);
}

/* Only changes look by id, and they are rare. */
static struct item *find(const struct purge_list *list, uint64_t id)
{
    for (size_t kind = COUNT_OF(list->kinds); kind-- > 0;) {
        struct item *item;
        TAILQ_FOREACH (item, &list->kinds[kind].items, same_kind) {
            if (item->id == id)
                return item;
        }
    }
    return NULL;
}

void purge_list_remove(struct purge_list *list, uint64_t id)
{
    struct item *item = find(list, id);
    if (!item)
        return;
    LIST_REMOVE(item, same_key);
    TAILQ_REMOVE(&list->kinds[item->purge.kind].items, item, same_kind);
    list->kinds[item->purge.kind].count--;
    free(item);
}

void purge_list_set(struct purge_list *list, const struct purge *purge, int64_t now_ms)
{
    struct item *item = must_alloc(sizeof *item + purge->key.len);
    *item = (struct item){.id = purge_id(purge), .applied_ms = now_ms, .purge = *purge};
    if (purge->key.len)
        memcpy(item->key, purge->key.at, purge->key.len);
    item->purge.key.at = item->key;
    purge_list_remove(list, item->id);
    LIST_INSERT_HEAD(&list->by_key[span_hash(item->purge.key) % BUCKET_COUNT], item, same_key);
    TAILQ_INSERT_TAIL(&list->kinds[item->purge.kind].items, item, same_kind);
    list->kinds[item->purge.kind].count++;
}

const struct purge *purge_list_get(const struct purge_list *list, uint64_t id)
{
    const struct item *item = find(list, id);
    return item ? &item->purge : NULL;
}

const struct purge *purge_list_oldest(const struct purge_list *list, enum purge_kind kind)
{
    const struct item *item = TAILQ_FIRST(&list->kinds[kind].items);
    return item ? &item->purge : NULL;
}

size_t purge_list_count(const struct purge_list *list, enum purge_kind kind)
{
    return list->kinds[kind].count;
}

static void extend(struct purge_cover *cover, const struct item *item, uint64_t origin)
{
    const struct purge *purge = &item->purge;
    if (origin && purge->origin != origin)
        return;
    uint64_t number = origin ? purge->origin_number : purge->number;
    if (purge->kind == PURGE_RECHECK) {
        cover->recheck_below = MAX(cover->recheck_below, number);
    } else if (purge->kind == PURGE_RECHECK_LEASED) {
        cover->recheck_leased_below = MAX(cover->recheck_leased_below, number);
    } else if (number > cover->dropped_below) {
        cover->dropped_below = number;
        cover->dropped_ms = item->applied_ms;
        cover->salt = purge->origin_number;
    }
}

struct purge_cover purge_list_cover(const struct purge_list *list, struct span key, uint64_t origin)
{
    struct purge_cover cover = {.dropped_ms = INT64_MIN};
    const struct item *item;
    LIST_FOREACH (item, &list->by_key[span_hash(key) % BUCKET_COUNT], same_key) {
        if (item->purge.kind == PURGE_URL && span_equal(item->purge.key, key))
            extend(&cover, item, origin);
    }
    for (enum purge_kind kind = PURGE_PREFIX; kind <= PURGE_RECHECK_LEASED; kind++) {
        TAILQ_FOREACH (item, &list->kinds[kind].items, same_kind) {
            if (span_starts_with(key, item->purge.key))
                extend(&cover, item, origin);
        }
    }
    return cover;
}
