/* The one gate for every byte that enters an object, or continues a client's response.
 *
 * A first response begins an object only if it may be shared, and says plainly which bytes it
 * carries. A later one adds to it only if it is provably the same representation (validator,
 * length, coding, type and variant) and passes the same test of sharing. */
#pragma once

#include "proxy/fetch/state.h"

/* Which bytes of a representation of `total` bytes a response carries. Either end may be
 * LENGTH_UNKNOWN. */
struct payload {
    struct extent extent;
    uint64_t total;
    bool is_assumed; /* the response states no length, so it may serve readers but not be stored */
};

/* False if the response leaves that in doubt. `length` is that of its body. */
bool gate_read_payload(const struct fetch *fetch, const struct http_head *response, uint64_t length,
                       struct payload *payload);
/* A hash of status and Content-Range, and never 0. A response whose payload is in doubt is
 * continued only by one with the same hash. */
uint64_t gate_opaque_form(const struct http_head *response);
/* What the response was first fetched with: a peer may answer from a copy that is not ours. */
enum credentials gate_fetched_with(const struct fetch *fetch, const struct http_head *response);
/* Whether the response is of the resource, and not of this one request. It needs no object yet. */
bool gate_admits_response(const struct fetch *fetch, const struct http_head *response);
/* Whether the object that a first response, or a 304, describes may be stored and shared. */
bool gate_admits_object(const struct fetch *fetch, struct object *object);

enum proof {
    PROOF_NONE,
    PROOF_VALIDATOR, /* a range will do */
    PROOF_PREFIX,    /* the whole must come again, and start with the bytes that have been taken */
};

/* How a later response could be tied to the fetch's representation. */
enum proof gate_proof(const struct fetch *fetch);

/* Whether it is a multipart body that another node may have built from its copy. Each server
 * frames the parts in its own way, so the origin may be unable to repeat it. */
bool gate_may_be_peers_multipart(const struct object *object);

/* From the weakest sign of a change to the strongest. */
enum part_verdict {
    PART_JOINS,
    PART_REFUSED,   /* an error, which says nothing of the representation */
    PART_UNCLEAR,   /* it may be the same, but does not show it, or lacks the next byte */
    PART_OTHER,     /* another coding or variant, or one that may not be shared */
    PART_OTHER_TAG, /* only the ETag differs, as it may among an origin's servers */
    PART_CHANGED,   /* the origin no longer has this version */
};

enum part_verdict gate_judge_part(const struct fetch *fetch, const struct http_head *response,
                                  uint64_t length, struct payload *payload);
