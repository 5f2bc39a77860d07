#include "proxy/control/uses.h"

#include "proxy/control/message.h"

static void enqueue(struct use_observer *observer, const struct use *uses, size_t use_count)
{
    struct use_queue *queue = CONTAINER_OF(observer, struct use_queue, observer);
    pthread_mutex_lock(&queue->lock);
    size_t taken = MIN(use_count, USE_QUEUE_LIMIT - queue->count);
    memcpy(queue->items + queue->count, uses, taken * sizeof *uses);
    queue->count += taken;
    pthread_mutex_unlock(&queue->lock);
}

void use_queue_init(struct use_queue *queue)
{
    queue->observer = (struct use_observer){.on_uses = enqueue};
    queue->count = 0;
    pthread_mutex_init(&queue->lock, NULL);
}

void use_queue_free(struct use_queue *queue)
{
    pthread_mutex_destroy(&queue->lock);
}

size_t use_queue_take(struct use_queue *queue, struct use uses[USE_QUEUE_LIMIT])
{
    pthread_mutex_lock(&queue->lock);
    size_t taken = queue->count;
    memcpy(uses, queue->items, taken * sizeof *uses);
    queue->count = 0;
    pthread_mutex_unlock(&queue->lock);
    return taken;
}

void use_encode(struct text *output, const struct use *use, int64_t now_ms)
{
    uint64_t age_ms = (uint64_t)MAX(now_ms - use->at_ms, 0);
    control_add_number(output, use->client);
    control_add_number(output, use->id);
    control_add_number(output, use->referrer);
    control_add_number(output, MIN(use->size, UINT32_MAX) << 32 | MIN(age_ms, UINT32_MAX));
}

bool use_decode(struct span *input, int64_t now_ms, struct use *use)
{
    uint64_t size_and_age;
    if (!control_take_number(input, &use->client) || !control_take_number(input, &use->id) ||
        !control_take_number(input, &use->referrer) || !control_take_number(input, &size_and_age))
        return false;
    use->size = size_and_age >> 32;
    use->at_ms = now_ms - (uint32_t)size_and_age;
    return true;
}
