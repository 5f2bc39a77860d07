#include "base/page_pool.h"
#include "base/thread.h"
#include "unit.h"

#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#define SLICE (256 * KIB)

static bool is_mapped(void *pages)
{
    return msync(pages, 1, MS_ASYNC) == 0;
}

TEST(two_common_sizes_each_get_their_pages_back)
{
    char *slice = page_pool_take(SLICE);
    slice[SLICE - 1] = 's';
    page_pool_give(slice, SLICE);
    char *record = page_pool_take(SLICE + 512);
    record[SLICE] = 'r';
    page_pool_give(record, SLICE + 512);
    CU_ASSERT(page_pool_take(SLICE) == slice && slice[SLICE - 1] == 's');
    CU_ASSERT(page_pool_take(SLICE + 600) == record && record[SLICE] == 'r');
}

TEST(what_is_kept_idle_is_bounded)
{
    void *taken[2 * PAGE_POOL_MAX_IDLE / SLICE];
    for (size_t i = 0; i < COUNT_OF(taken); i++)
        taken[i] = page_pool_take(SLICE);
    for (size_t i = 0; i < COUNT_OF(taken); i++)
        page_pool_give(taken[i], SLICE);
    size_t kept = 0;
    for (size_t i = 0; i < COUNT_OF(taken); i++)
        kept += is_mapped(taken[i]) ? SLICE : 0;
    CU_ASSERT_EQUAL(kept, PAGE_POOL_MAX_IDLE);
}

static atomic_uint overlaps;

static void *churn(void *argument)
{
    unsigned seed = *(unsigned *)argument;
    char mark = (char)seed;
    for (int round = 0; round < 500; round++) {
        size_t size = SLICE / 2 + (size_t)rand_r(&seed) % SLICE;
        char *pages = memset(page_pool_take(size), mark, size);
        overlaps += pages[0] != mark || memcmp(pages, pages + 1, size - 1) != 0;
        page_pool_give(pages, size);
    }
    return NULL;
}

TEST(threads_never_share_pages)
{
    unsigned seeds[] = {1, 2, 3, 4};
    pthread_t threads[COUNT_OF(seeds)];
    for (size_t i = 0; i < COUNT_OF(seeds); i++)
        threads[i] = thread_start("churn", churn, &seeds[i]);
    for (size_t i = 0; i < COUNT_OF(seeds); i++)
        pthread_join(threads[i], NULL);
    CU_ASSERT_EQUAL(overlaps, 0);
}
