#include "blockstore/io/page_cache.h"

#include "base/text.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

/* Copying this much costs the arbitral thread about as much as waking a worker does. */
#define MAX_INLINE_LENGTH (64 * KIB)
#define WARY_READS 64
/* Filling a full cache costs more than the read itself, so only one absent record in so many is
 * let in. Those that are read often soon are. */
#define ADMIT_ONE_IN 8

static bool takes_direct_sectors(int fd)
{
    struct statx facts;
    return statx(fd, "", AT_EMPTY_PATH, STATX_DIOALIGN, &facts) == 0 &&
           (facts.stx_mask & STATX_DIOALIGN) && facts.stx_dio_offset_align != 0 &&
           MAX(facts.stx_dio_offset_align, facts.stx_dio_mem_align) <= SECTOR_SIZE;
}

void page_cache_open(struct page_cache *cache, int fd)
{
    *cache = (struct page_cache){.fd = fd, .direct_fd = -1, .can_read_inline = true};
    off_t size = lseek(fd, 0, SEEK_END);
    char *view = size > 0 && takes_direct_sectors(fd)
                     ? mmap(NULL, size, PROT_NONE, MAP_SHARED, fd, 0)
                     : MAP_FAILED;
    if (view == MAP_FAILED)
        return;
    cache->view = view;
    cache->view_size = size;
    char *path = must_format("/proc/self/fd/%d", fd);
    cache->direct_fd = open(path, O_RDONLY | O_DIRECT | O_CLOEXEC);
    free(path);
}

void page_cache_close(struct page_cache *cache)
{
    if (cache->view)
        munmap(cache->view, cache->view_size);
    if (cache->direct_fd >= 0)
        close(cache->direct_fd);
}

/* A read that does not wait would find out too, but it starts to fill the cache. */
static bool is_known_absent(const struct page_cache *cache, const struct transfer *read)
{
    size_t page = (size_t)getpagesize(), lead = read->offset % page;
    unsigned char resident[MAX_INLINE_LENGTH / (4 * KIB) + 1];
    if (read->offset + read->length > cache->view_size ||
        mincore(cache->view + read->offset - lead, lead + read->length, resident) != 0)
        return false;
    for (size_t i = 0; i < howmany(lead + read->length, page); i++)
        if (!(resident[i] & 1))
            return true;
    return false;
}

static bool may_bypass(const struct page_cache *cache, const struct transfer *read)
{
    return cache->direct_fd >= 0 && read->buffer_count == 1 &&
           (uintptr_t)read->buffers->iov_base % SECTOR_SIZE == 0;
}

static bool read_inline(struct page_cache *cache, const struct transfer *read)
{
    ssize_t result =
        preadv2(cache->fd, read->buffers, read->buffer_count, (off_t)read->offset, RWF_NOWAIT);
    if (result < 0 && (errno == EOPNOTSUPP || errno == ENOSYS))
        cache->can_read_inline = false;
    return result == (ssize_t)read->length;
}

enum read_way page_cache_try(struct page_cache *cache, const struct transfer *read)
{
    if (!cache->can_read_inline || read->length > MAX_INLINE_LENGTH)
        return READ_THROUGH_CACHE;
    bool absent = cache->wary_reads > 0 && may_bypass(cache, read) && is_known_absent(cache, read);
    if (!absent && read_inline(cache, read)) {
        cache->wary_reads -= cache->wary_reads > 0;
        return READ_DONE;
    }
    cache->wary_reads = WARY_READS;
    return absent && ++cache->absences % ADMIT_ONE_IN ? READ_DIRECT : READ_THROUGH_CACHE;
}
