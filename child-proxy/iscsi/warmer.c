#include "child-proxy/iscsi/warmer.h"

#include "base/clock.h"
#include "child-proxy/iscsi/warming.h"

#include <stdlib.h>

struct warmer {
    const struct warmer_events *events;
    void *context;
    struct session *waiting[MAX_SESSIONS]; /* by number: the first is used most */
    struct session *current;               /* NULL too once it has gone down */
    struct warming warming;
    int64_t round_began_us;
    struct filler filler;
    struct iovec buffer;
    char scratch[WARMING_PIECE];
};

static void start_round(struct warmer *warmer, size_t bytes)
{
    warmer->round_began_us = clock_steady_us();
    session_fill(warmer->current, &warmer->filler, (unsigned)(bytes / WARMING_PIECE));
}

static void finish_current(struct warmer *warmer)
{
    struct session *session = warmer->current;
    warmer->current = NULL;
    warmer->events->on_warm(warmer->context, session, &warmer->warming);
}

static void start_next_session(struct warmer *warmer)
{
    for (unsigned i = 0; i < MAX_SESSIONS; i++) {
        if (warmer->current || warmer->filler.pending > 0)
            return;
        if (!warmer->waiting[i])
            continue;
        warmer->current = warmer->waiting[i];
        warmer->waiting[i] = NULL;
        int64_t round_trip_us = session_round_trip_us(warmer->current);
        size_t burst = warmer->events->choose_burst(warmer->context, round_trip_us);
        size_t bytes = warming_begin(&warmer->warming, burst, round_trip_us);
        if (bytes > 0)
            start_round(warmer, bytes);
        else
            finish_current(warmer);
    }
}

static void on_round_end(struct filler *filler)
{
    struct warmer *warmer = CONTAINER_OF(filler, struct warmer, filler);
    if (warmer->current) {
        size_t bytes =
            warming_continue(&warmer->warming, clock_steady_us() - warmer->round_began_us);
        if (bytes > 0) {
            start_round(warmer, bytes);
            return;
        }
        finish_current(warmer);
    }
    start_next_session(warmer);
}

struct warmer *warmer_new(const struct warmer_events *events, void *context)
{
    struct warmer *warmer = must_zalloc(sizeof *warmer);
    warmer->events = events;
    warmer->context = context;
    warmer->buffer = (struct iovec){warmer->scratch, sizeof warmer->scratch};
    /* Always the start of the LUN, which costs the parent's disk one read at most. */
    warmer->filler = (struct filler){
        .piece = {.length = WARMING_PIECE, .buffers = &warmer->buffer, .buffer_count = 1},
        .on_end = on_round_end};
    return warmer;
}

void warmer_stop(struct warmer *warmer)
{
    warmer->current = NULL;
    for (unsigned i = 0; i < MAX_SESSIONS; i++)
        warmer->waiting[i] = NULL;
}

void warmer_free(struct warmer *warmer)
{
    free(warmer);
}

void warmer_add(struct warmer *warmer, struct session *session)
{
    warmer->waiting[session_number(session)] = session;
    start_next_session(warmer);
}

bool warmer_remove(struct warmer *warmer, struct session *session)
{
    struct session **place =
        warmer->current == session ? &warmer->current : &warmer->waiting[session_number(session)];
    bool cold = *place != NULL;
    *place = NULL;
    return cold;
}
