/* Finds out, one object at a time, which of a URL's variants a request wants and where it is. */
#pragma once

#include "proxy/core/ask.h"
#include "proxy/storage/object.h"

struct selector {
    const struct ask *ask;
    uint64_t url_id;
    uint64_t variant_id;      /* 0 until another variant has shown what the URL varies on */
    bool first_slot_taken;    /* at this node, by another variant */
    bool has_useless_version; /* one whose slices are gone for good */
    struct version useless_version;
};

enum selection {
    SELECTION_MATCH,
    SELECTION_OTHER_VARIANT, /* `variant_id` now says where to look */
    SELECTION_UNRELATED,
};

struct selector selector_for(const struct ask *ask);
/* `local` says that the object is, or is about to be, in this node's own tiers. */
enum selection selector_consider(struct selector *selector, const struct object *object,
                                 bool local);
/* Gives a new answer to this request its variant. */
void selector_label(const struct selector *selector, struct object *object);
/* The id under which this node should keep a matching object. */
uint64_t selector_place(const struct selector *selector, const struct object *object);

/* The id under which requests like this one meet. */
static inline uint64_t selector_id(const struct selector *selector)
{
    return selector->variant_id ? selector->variant_id : selector->url_id;
}
