/* Relays bytes both ways between two streams, with back-pressure and half-close. */
#pragma once

#include "base/span.h"
#include "proxy/budget/account.h"
#include "proxy/net/stream.h"

struct tunnel_side {
    struct stream *stream;  /* borrowed; the tunnel takes its handler */
    struct span send_first; /* copied */
};

/* `on_end` runs once, from the loop, when both directions have ended, either side has failed or
 * nothing has moved for `idle_ms`. What it holds is charged to `account`, which it borrows. */
struct tunnel *tunnel_start(struct loop *loop, struct account *account, struct tunnel_side client,
                            struct tunnel_side upstream, int64_t idle_ms,
                            void (*on_end)(void *context, bool clean), void *context);
uint64_t tunnel_bytes_to_client(const struct tunnel *tunnel);
void tunnel_free(struct tunnel *tunnel); /* at any time; the streams stay open, unwatched */
