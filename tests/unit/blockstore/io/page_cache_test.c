#include "blockstore/io/page_cache.h"
#include "unit.h"

#include <fcntl.h>
#include <stdalign.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#define RECORD (8 * KIB)
#define RECORDS 64

static alignas(SECTOR_SIZE) char buffer[RECORD];

/* In the build folder, since a temporary one may be a tmpfs, which has no direct reads. */
static int cold_file(void)
{
    int fd = open(".", O_TMPFILE | O_RDWR, 0600);
    for (int i = 0; i < RECORDS; i++)
        CU_ASSERT(write(fd, memset(buffer, i, RECORD), RECORD) == RECORD);
    fsync(fd);
    posix_fadvise(fd, 0, 0, POSIX_FADV_RANDOM);
    posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED);
    return fd;
}

/* As a disk worker would go on. */
static enum read_way read_record(struct page_cache *cache, int index)
{
    struct iovec part = {memset(buffer, -1, RECORD), RECORD};
    struct transfer read = {
        .offset = index * RECORD, .length = RECORD, .buffers = &part, .buffer_count = 1};
    enum read_way way = page_cache_try(cache, &read);
    if (way != READ_DONE)
        CU_ASSERT(preadv(way == READ_DIRECT ? cache->direct_fd : cache->fd, &part, 1,
                         (off_t)read.offset) == RECORD);
    CU_ASSERT(buffer[0] == index && buffer[RECORD - 1] == index);
    return way;
}

TEST(a_scan_passes_the_cache_by_and_a_popular_record_gets_in)
{
    struct page_cache cache;
    int fd = cold_file();
    page_cache_open(&cache, fd);
    int direct = 0;
    for (int i = 0; i < RECORDS - 1; i++)
        direct += read_record(&cache, i) == READ_DIRECT;
    if (cache.direct_fd < 0)
        puts("this file system has no direct reads, so only the bytes are checked");
    CU_ASSERT(cache.direct_fd < 0 || (direct > RECORDS / 2 && direct < RECORDS - 2));
    for (int i = 0; i < 8; i++)
        read_record(&cache, RECORDS - 1);
    CU_ASSERT(read_record(&cache, RECORDS - 1) != READ_DIRECT);
    page_cache_close(&cache);
    close(fd);
}
