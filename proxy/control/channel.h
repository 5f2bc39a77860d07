/* One control connection over TLS, as either end sees it. It belongs to one loop. */
#pragma once

#include "base/config/config.h"
#include "base/loop.h"
#include "base/secret.h"
#include "proxy/control/message.h"

enum channel_end {
    CHANNEL_BROKEN,  /* never connected, closed, reset, or not our protocol */
    CHANNEL_SILENT,  /* connected, but the other side says nothing */
    CHANNEL_REFUSED, /* the other side is alive, but the handshake failed */
};

/* These run from the loop, never inside a call on the channel. They may send, but not close. */
struct channel_events {
    void (*on_open)(void *context); /* both sides have proved themselves */
    void (*on_message)(void *context, const struct control_message *message);
    /* The channel is already freed. */
    void (*on_end)(void *context, enum channel_end end, const char *cause);
};

struct channel_options {
    struct loop *loop;
    enum role role; /* of this end */
    const struct secret *secret;
    const char *name;   /* a child's own */
    int64_t silence_ms; /* the limit on the handshake, and then on hearing nothing */
    const struct channel_events *events;
    void *context;
};

/* Takes over `fd`, which may still be connecting. */
struct channel *channel_new(const struct channel_options *options, int fd,
                            const struct address *remote);
void channel_close(struct channel *channel); /* with no `on_end` */

const char *channel_child_name(const struct channel *channel); /* once open */
/* Once open. False, with nothing sent, if the queue has no room for the message. A batch needs more
 * room than the others, so that batches never crowd those out. */
bool channel_send(struct channel *channel, const struct control_message *message);
