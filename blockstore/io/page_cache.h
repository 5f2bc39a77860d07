/* How small reads of a disk use the kernel's page cache. For the arbitral thread. */
#pragma once

#include "blockstore/device.h"

struct page_cache {
    int fd;
    int direct_fd; /* the same file with O_DIRECT, or -1 */
    char *view;    /* a mapping that is never touched, only asked about; or NULL */
    size_t view_size;
    bool can_read_inline;
    unsigned wary_reads; /* for so many more, ask before trying the cache */
    unsigned absences;
};

enum read_way {
    READ_DONE, /* it was in the cache */
    READ_THROUGH_CACHE,
    READ_DIRECT, /* from `direct_fd`, and if that fails, through the cache */
};

void page_cache_open(struct page_cache *cache, int fd);
void page_cache_close(struct page_cache *cache); /* leaves `fd` open */
enum read_way page_cache_try(struct page_cache *cache, const struct transfer *read);
