#include "child-proxy/read_ahead/buffer.h"

#include "blockstore/index/table.h"

#include <stdlib.h>

void buffer_init(struct buffer *buffer)
{
    *buffer = (struct buffer){0};
    TAILQ_INIT(&buffer->by_age);
}

struct buffered *buffer_find(const struct buffer *buffer, uint64_t id)
{
    struct buffered *item = LIST_FIRST(&buffer->buckets[id_mix(id) % BUFFER_BUCKETS]);
    while (item && item->id != id)
        item = LIST_NEXT(item, by_id);
    return item;
}

void buffer_add(struct buffer *buffer, const struct buffered *item)
{
    struct buffered *copy = must_alloc(sizeof *copy);
    *copy = *item;
    LIST_INSERT_HEAD(&buffer->buckets[id_mix(copy->id) % BUFFER_BUCKETS], copy, by_id);
    TAILQ_INSERT_TAIL(&buffer->by_age, copy, by_age);
    buffer->bytes += copy->size;
}

void *buffer_remove(struct buffer *buffer, struct buffered *item)
{
    void *content = item->content;
    LIST_REMOVE(item, by_id);
    TAILQ_REMOVE(&buffer->by_age, item, by_age);
    buffer->bytes -= item->size;
    free(item);
    return content;
}
