/* Says when and where to connect to a host: it waits out a growing pause after each failure,
 * resolves the name anew, and moves on to its next address. It belongs to the resolver's loop. */
#pragma once

#include "base/net/resolver.h"

struct reconnector {
    /* The owner fills these before reconnector_start. */
    struct resolver *resolver;
    const char *host;
    uint16_t port;
    int64_t max_pause_ms;
    /* One of the two runs for each attempt, from the loop. */
    void (*on_address)(struct reconnector *reconnector, const struct address *address);
    void (*on_failure)(struct reconnector *reconnector, const char *cause);

    struct event *timer;
    struct lookup *lookup;
    size_t address_index;
    int64_t pause_ms; /* 0 while the last attempt stands as a success */
};

void reconnector_start(struct reconnector *reconnector,
                       struct loop *loop); /* makes the first attempt soon */
void reconnector_note_success(struct reconnector *reconnector);
/* After an attempt has failed, or the connection that it made has ended. */
void reconnector_retry(struct reconnector *reconnector);
void reconnector_stop(struct reconnector *reconnector);
