/* One request for filler (proxy/core/filler.h) on an idle connection to a parent. Unlike an
 * exchange, it is never sent again and counts as no request. The caller bounds the time. */
#pragma once

#include "proxy/http/body.h"
#include "proxy/net/stream.h"

struct ping {
    struct stream *stream; /* borrowed; the ping takes its handler */
    /* Runs once, from the loop. `answered` means that the connection can be used again. */
    void (*on_end)(struct ping *ping, bool answered);
    int64_t progress_ms;   /* when bytes last moved */
    int64_t idle_limit_ms; /* from the answer */
    uint64_t body_size;    /* so far */

    struct text head;
    size_t scanned;
    bool has_head;
    struct body_decoder decoder;
};

/* False if the request could not be written. Either way, ping_free must follow. */
bool ping_start(struct ping *ping, struct stream *stream, size_t filler_size,
                void (*on_end)(struct ping *ping, bool answered));
void ping_free(struct ping *ping); /* at any time; the caller then detaches or closes the stream */
