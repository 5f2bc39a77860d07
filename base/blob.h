/* Reference-counted bytes, shared between threads. Bytes that another thread can see never change.
 */
#pragma once

#include "base/span.h"

#include <assert.h>
#include <stdatomic.h>

#define BLOB_SMALLEST_LENT (64 * KIB) /* below this, a copy costs less */

struct blob {
    atomic_uint references;
    size_t capacity;
    char *data;
};

/* A part of a blob, holding one reference to it. With no owner, the bytes are borrowed. */
struct bytes {
    struct blob *owner;
    const char *at;
    size_t len;
};

struct blob *blob_new(size_t capacity); /* uninitialised, with one reference */
/* The memory that it occupies, rounding included: what a budget should be charged. */
size_t blob_footprint(const struct blob *blob);
void blob_destroy(struct blob *blob); /* the slow half of blob_release */

/* Lets the kernel go on reading the blob's pages after its last release: they are never reused. */
void blob_lend(struct blob *blob);

static inline bool blob_can_lend(const struct blob *blob)
{
    return blob && blob->capacity >= BLOB_SMALLEST_LENT;
}

struct bytes bytes_copy(struct span span);

static inline struct blob *blob_hold(struct blob *blob)
{
    atomic_fetch_add_explicit(&blob->references, 1, memory_order_relaxed);
    return blob;
}

/* Accepts NULL. */
static inline void blob_release(struct blob *blob)
{
    if (blob && atomic_fetch_sub_explicit(&blob->references, 1, memory_order_acq_rel) == 1)
        blob_destroy(blob);
}

static inline struct bytes bytes_hold(struct bytes bytes)
{
    if (bytes.owner)
        blob_hold(bytes.owner);
    return bytes;
}

/* Leaves it empty. */
static inline void bytes_release(struct bytes *bytes)
{
    struct blob *owner = bytes->owner;
    *bytes = (struct bytes){0};
    blob_release(owner);
}

static inline struct span bytes_span(struct bytes bytes)
{
    return (struct span){bytes.at, bytes.len};
}
