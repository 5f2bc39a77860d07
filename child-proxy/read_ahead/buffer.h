/* The records that were read ahead and not yet asked for, by id and by age. The caller locks. */
#pragma once

#include "base/util.h"

#include <sys/queue.h>

#define BUFFER_BUCKETS 1024

struct buffered {
    uint64_t id;
    uint64_t stamp;
    uint32_t size;
    bool referred;
    int64_t read_ms;
    uint64_t read_at_hit; /* how many hits had come before */
    void *content;        /* the caller's */
    LIST_ENTRY(buffered) by_id;
    TAILQ_ENTRY(buffered) by_age;
};

struct buffer {
    uint64_t bytes;
    TAILQ_HEAD(, buffered) by_age; /* the oldest first */
    LIST_HEAD(, buffered) buckets[BUFFER_BUCKETS];
};

void buffer_init(struct buffer *buffer);
struct buffered *buffer_find(const struct buffer *buffer, uint64_t id); /* or NULL */
void buffer_add(struct buffer *buffer, const struct buffered *item);    /* copies it */
void *buffer_remove(struct buffer *buffer, struct buffered *item);      /* returns its content */
