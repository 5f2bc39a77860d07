/* How many bytes to keep in flight to a parent: what the link delivers in one round trip, and a
 * little more. More would only wait in a router's queue, where no urgent read can pass it. A pure
 * function of the times that are passed in. docs/internals/iscsi.md has the reasoning. */
#pragma once

#include "base/util.h"

#include <stdint.h>

#define WINDOW_SMALLEST_PIECE (8 * KIB)
#define WINDOW_LARGEST_PIECE (384 * KIB)
#define WINDOW_LARGEST (16 * MIB)
#define WINDOW_RATE_ROUNDS 5

/* What was so when a piece was asked for. */
struct departure {
    int64_t at_us;
    size_t in_flight; /* with the piece itself */
    bool has_waited;  /* for room, so that the window and not the demand set the pace */
};

struct window {
    size_t size;
    size_t piece;    /* how much to ask for with one command */
    int64_t base_us; /* how long a read takes with no queue of our own; 0 until one has ended */
    double rate;     /* in bytes a microsecond; 0 until it is measured */
    int64_t paced_until_us;

    /* A round ends when a piece arrives that left during it. Only full ones count. */
    int64_t round_began_us;
    double round_rate;
    double rates[WINDOW_RATE_ROUNDS];
    unsigned rounds;
    unsigned rounds_without_queue;
    bool round_saw_no_queue;

    /* Now and then the window shrinks for a round, to tell our own queue from other people's. */
    unsigned rounds_to_drain;
    double rate_at_drain;
    int64_t base_at_drain_us;
    int64_t drain_began_us;
    int64_t drain_ended_us; /* INT64_MAX while it lasts; 0 once it has been evaluated */
    int64_t drain_least_us;
};

void window_init(struct window *window);
/* The link has been seen to carry at least this many bytes a second. */
void window_seed(struct window *window, uint64_t rate, int64_t round_trip_us);
/* How long the next piece has to wait. A whole window at once would overflow the router's queue. */
int64_t window_pacing_delay_us(const struct window *window, int64_t now_us);
void window_note_departure(struct window *window, size_t bytes, int64_t now_us);
void window_note_arrival(struct window *window, const struct departure *departure, int64_t now_us);
/* When a piece that has not arrived is likely to be held up by a lost packet. Only once
 * `base_us` is known. */
int64_t window_due_us(const struct window *window, const struct departure *departure);
