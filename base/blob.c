#include "base/blob.h"

#include "base/page_pool.h"

#include <stdalign.h>
#include <stdlib.h>

/* Sanitizers watch malloc, and would miss the misuse of a recycled mapping. */
#if defined(__SANITIZE_ADDRESS__) || defined(__SANITIZE_THREAD__)
#define SANITIZED 1
#elif defined(__has_feature)
#define SANITIZED (__has_feature(address_sanitizer) || __has_feature(thread_sanitizer))
#else
#define SANITIZED 0
#endif

#define SMALLEST_MAPPED (128 * KIB)

struct allocation {
    struct blob blob;
    bool mapped;
    alignas(max_align_t) char data[]; /* unless mapped */
};

struct blob *blob_new(size_t capacity)
{
    assert(capacity <= SIZE_MAX / 2);
    char *pages = !SANITIZED && capacity >= SMALLEST_MAPPED ? page_pool_take(capacity) : NULL;
    struct allocation *allocation = must_alloc(sizeof *allocation + (pages ? 0 : capacity));
    allocation->mapped = pages != NULL;
    atomic_init(&allocation->blob.references, 1);
    allocation->blob.capacity = capacity;
    allocation->blob.data = pages ? pages : allocation->data;
    return &allocation->blob;
}

size_t blob_footprint(const struct blob *blob)
{
    const struct allocation *allocation = (const struct allocation *)blob;
    return sizeof *allocation +
           (allocation->mapped ? page_pool_round(blob->capacity) : blob->capacity);
}

void blob_destroy(struct blob *blob)
{
    struct allocation *allocation = (struct allocation *)blob;
    if (allocation->mapped)
        page_pool_give(blob->data, blob->capacity);
    free(allocation);
}

struct bytes bytes_copy(struct span span)
{
    struct blob *blob = blob_new(span.len);
    if (span.len)
        memcpy(blob->data, span.at, span.len);
    return (struct bytes){blob, blob->data, span.len};
}
