/* Reference-counted bytes, shared between threads. Bytes that another thread can see never change.
 */
#pragma once

#include "base/span.h"

#include <stdatomic.h>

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
struct blob *blob_hold(struct blob *blob);
void blob_release(struct blob *blob); /* accepts NULL */

struct bytes bytes_copy(struct span span);
struct bytes bytes_hold(struct bytes bytes);
struct bytes bytes_part(struct bytes bytes, size_t offset, size_t len); /* a new reference */
void bytes_release(struct bytes *bytes);                                /* leaves it empty */

static inline struct span bytes_span(struct bytes bytes)
{
    return (struct span){bytes.at, bytes.len};
}
