/* Says when and where to connect to a host: it waits out a growing pause after each failure,
 * resolves the name anew, and moves on to its next address. It belongs to the resolver's loop. */
#pragma once

#include "base/net/resolver.h"

struct dialer {
    /* The owner fills these before dialer_start. */
    struct resolver *resolver;
    const char *host;
    uint16_t port;
    int64_t max_pause_ms;
    /* One of the two runs for each attempt, from the loop. */
    void (*on_address)(struct dialer *dialer, const struct address *address);
    void (*on_failure)(struct dialer *dialer, const char *cause);

    struct event *timer;
    struct lookup *lookup;
    size_t address_index;
    int64_t pause_ms; /* 0 while the last attempt stands as a success */
};

void dialer_start(struct dialer *dialer, struct loop *loop); /* makes the first attempt soon */
void dialer_note_success(struct dialer *dialer);
/* After an attempt has failed, or the connection that it made has ended. */
void dialer_retry(struct dialer *dialer);
void dialer_stop(struct dialer *dialer);
