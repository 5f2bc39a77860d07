/* What a fetch came to. It is written before it is published, and never after. */
#pragma once

#include "base/address.h"
#include "proxy/core/source.h"
#include "proxy/http/range.h"
#include "proxy/storage/object.h"

enum outcome_kind {
    OUTCOME_OBJECT,   /* every reader may judge it for itself */
    OUTCOME_RELAY,    /* a response for the request that started the fetch, and no other */
    OUTCOME_TUNNEL,   /* likewise, followed by a connection */
    OUTCOME_REDIRECT, /* a sibling has it; `text` is its HOST:PORT */
    OUTCOME_LOST,     /* the missing part of an object cannot be had; another version may */
    OUTCOME_FAILURE,  /* `status` and `text` say why */
};

/* How an object came by, as the log and Cache-Status tell it. */
enum provenance {
    PROVENANCE_STORED,
    PROVENANCE_FETCHED,
    PROVENANCE_REPLACED, /* fetched in place of a stale one */
    PROVENANCE_CONFIRMED,
    PROVENANCE_STALE,     /* stale, because upstream failed */
    PROVENANCE_COMPLETED, /* stored, and its missing slices fetched */
};

/* Only the fetch of a new object carries its body. */
static inline bool is_just_fetched(enum provenance provenance)
{
    return provenance == PROVENANCE_FETCHED || provenance == PROVENANCE_REPLACED;
}

struct outcome {
    enum outcome_kind kind;
    enum provenance provenance;
    enum tier tier;
    bool from_owner; /* a sibling that keeps the site's one copy, so nothing is stored here */
    char peer[ADDRESS_TEXT_SIZE];
    unsigned status;          /* upstream's; 0 if it was not asked */
    struct text cache_status; /* upstream's members */
    /* For the request that started the fetch. With an object, the fields that are not shared; with
     * a relay or a tunnel, the head without its framing; with a failure, the cause. */
    struct text text;

    struct object *object; /* with a relay, what a part would have to match; or NULL */

    /* A relay. */
    struct extent body;       /* the part of the fill that it sends */
    uint64_t declared_length; /* where no body follows, as after HEAD */
    struct text content_type;
    enum credentials fetched_with;
    /* It answered this request's own range or condition. Of a failure: this request may be why. */
    bool others_may_share;

    /* A tunnel. The request, which is on the fetch's loop, takes the stream. */
    struct stream *stream;
    struct text early_bytes;
};
