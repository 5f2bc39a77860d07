/* What a client asked for. A request has one, and a fetch, which can outlive it, has a copy. */
#pragma once

#include "proxy/http/freshness.h"

/* How changes to an object become known, if it is leased. */
enum leasing {
    LEASING_NONE,
    LEASING_ANNOUNCED,
    LEASING_POLLED,
};

/* A zeroed one is empty. */
struct ask {
    struct text raw;        /* the head as it arrived */
    struct text url;        /* normalised; for CONNECT, HOST:PORT */
    struct text shared_key; /* the key that several URLs share, or empty */
    struct text local_url;  /* as the client named it, where there are mirrors; not copied */
    struct request_directives directives;
    const struct http_head *head; /* lies in `head_room`, and points into `raw` */
    struct text head_room;
};

static inline struct span ask_key(const struct ask *ask)
{
    return text_span(ask->shared_key.len ? &ask->shared_key : &ask->url);
}

/* How `spirula prefetch` marks its requests. It goes no further than the next node: origins may
 * refuse a request with Sec-Purpose, or answer it differently, and that answer would be stored. */
#define PREFETCH_FIELD "Connection: spirula-prefetch\r\n"
bool ask_is_prefetch(const struct ask *ask);

/* Sets `head` from `raw`, as far as that can be parsed. NULL on success. */
const struct http_problem *ask_parse(struct ask *ask);
void ask_copy(struct ask *copy, const struct ask *ask); /* into uninitialised memory */
void ask_free(struct ask *ask);
