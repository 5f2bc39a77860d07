#include "base/blob.h"

#include "base/page_pool.h"

#include <stdalign.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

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
    atomic_bool lent;
    alignas(max_align_t) char data[]; /* unless mapped */
};

static struct allocation *allocation_of(const struct blob *blob)
{
    return (struct allocation *)blob;
}

/* A blob that can be lent shares no page with anything else. */
static size_t heap_room(size_t capacity)
{
    return capacity < BLOB_SMALLEST_LENT ? capacity : page_pool_round(capacity) + getpagesize();
}

static char *heap_data(struct allocation *allocation, size_t capacity)
{
    uintptr_t start = (uintptr_t)allocation->data;
    return allocation->data + (capacity < BLOB_SMALLEST_LENT ? 0 : page_pool_round(start) - start);
}

struct blob *blob_new(size_t capacity)
{
    assert(capacity <= SIZE_MAX / 2);
    char *pages = !SANITIZED && capacity >= SMALLEST_MAPPED ? page_pool_take(capacity) : NULL;
    struct allocation *allocation =
        must_alloc(sizeof *allocation + (pages ? 0 : heap_room(capacity)));
    allocation->mapped = pages != NULL;
    atomic_init(&allocation->lent, false);
    atomic_init(&allocation->blob.references, 1);
    allocation->blob.capacity = capacity;
    allocation->blob.data = pages ? pages : heap_data(allocation, capacity);
    return &allocation->blob;
}

size_t blob_footprint(const struct blob *blob)
{
    return sizeof(struct allocation) + (allocation_of(blob)->mapped
                                            ? page_pool_round(blob->capacity)
                                            : heap_room(blob->capacity));
}

void blob_lend(struct blob *blob)
{
    assert(blob_can_lend(blob));
    atomic_bool *lent = &allocation_of(blob)->lent;
    if (!atomic_load_explicit(lent, memory_order_relaxed))
        atomic_store_explicit(lent, true, memory_order_relaxed);
}

void blob_destroy(struct blob *blob)
{
    struct allocation *allocation = allocation_of(blob);
    if (atomic_load_explicit(&allocation->lent, memory_order_relaxed)) {
        /* The kernel keeps the pages as they are, and the next user of the address gets new ones.
         */
        int failure = madvise(blob->data, page_pool_round(blob->capacity), MADV_DONTNEED);
        assert(!failure);
    }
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
