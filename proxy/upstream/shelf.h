/* The idle connections to one parent, which belong to no loop. Any thread may call these. */
#pragma once

#include "proxy/net/stream.h"

#include <pthread.h>
#include <sys/queue.h>

#define SHELF_CAPACITY 2048

/* A connection that is on a shelf, or has just left it. */
struct spare {
    struct stream *stream; /* detached; NULL for none */
    int64_t since_ms;      /* when it was last heard from */
    bool warm;
};

enum warmth {
    WARMTH_WARM,
    WARMTH_COLD,
    WARMTH_ANY, /* for shelf_take_oldest */
};

struct shelf {
    pthread_mutex_t lock;
    TAILQ_HEAD(slot_list, slot) slots[WARMTH_ANY]; /* oldest first */
    size_t counts[WARMTH_ANY];
};

void shelf_init(struct shelf *shelf);
void shelf_destroy(struct shelf *shelf);

/* False if it is full, and the stream stays the caller's. */
bool shelf_put(struct shelf *shelf, struct spare spare);
/* The newest of the preferred kind that was heard from at `earliest_ms` or later, or else of the
 * other kind. */
struct spare shelf_take_newest(struct shelf *shelf, enum warmth preferred, int64_t earliest_ms);
/* The oldest of its kind, if it was last heard from at `latest_ms` or earlier. */
struct spare shelf_take_oldest(struct shelf *shelf, enum warmth warmth, int64_t latest_ms);
size_t shelf_count(struct shelf *shelf, enum warmth warmth);

/* Closes those that the other side has closed or written to, and returns how many. */
size_t shelf_sweep(struct shelf *shelf);
/* Has TCP check those last heard from by `latest_ms`, for as long as they stay on the shelf. */
void shelf_keep_alive(struct shelf *shelf, int64_t latest_ms);
void shelf_clear(struct shelf *shelf);
