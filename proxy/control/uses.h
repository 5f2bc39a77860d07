/* Uses on their way to the parent's model: a queue between threads, and their form on the wire. */
#pragma once

#include "base/text.h"
#include "proxy/core/use.h"

#include <pthread.h>

/* A node that is busier than this for one report is sampled. */
#define USE_QUEUE_LIMIT 2048

struct use_queue {
    struct use_observer observer; /* adds to the queue, from any thread */
    pthread_mutex_t lock;
    size_t count;
    struct use items[USE_QUEUE_LIMIT];
};

void use_queue_init(struct use_queue *queue);
void use_queue_free(struct use_queue *queue);
size_t use_queue_take(struct use_queue *queue, struct use uses[USE_QUEUE_LIMIT]);

/* A time travels as an age, so the two clocks need not agree. */
void use_encode(struct text *output, const struct use *use, int64_t now_ms);
bool use_decode(struct span *input, int64_t now_ms, struct use *use); /* false at the end */
