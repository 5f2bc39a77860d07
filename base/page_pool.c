#include "base/page_pool.h"

#include <pthread.h>
#include <stdatomic.h>
#include <sys/mman.h>
#include <sys/queue.h>
#include <unistd.h>

#define LARGEST_KEPT (PAGE_POOL_MAX_IDLE / 4)
#define HUGE_PAGE (2 * MIB)
/* Carving refills no holes, so each buffer may end up a mapping, of which a process has 65,530. */
#define MOST_CARVED 16384

/* Lies at the start of the idle mapping that it describes. */
struct idle {
    TAILQ_ENTRY(idle) link;
    size_t size;
};
TAILQ_HEAD(idle_list, idle);

static atomic_size_t buffers_out;
static atomic_size_t bytes_out;
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct idle_list newest_first = TAILQ_HEAD_INITIALIZER(newest_first);
static size_t idle_bytes;
static struct uncarved {
    char *at;
    size_t size;
} uncarved; /* the rest of the latest huge page */

size_t page_pool_round(size_t size)
{
    return roundup(size, (size_t)getpagesize());
}

static void unlist(struct idle *idle)
{
    TAILQ_REMOVE(&newest_first, idle, link);
    idle_bytes -= idle->size;
}

/* A mapping of this size, or else the nearest that is worth resizing. */
static struct idle *take_nearest(size_t size)
{
    struct idle *nearest = NULL;
    struct idle *idle;
    pthread_mutex_lock(&lock);
    /* While there is room, a new size gets mappings of its own, so that two common sizes do not
     * keep resizing each other's. */
    size_t tolerance = idle_bytes > PAGE_POOL_MAX_IDLE / 2 ? size / 2 : 1;
    TAILQ_FOREACH (idle, &newest_first, link) {
        size_t distance = MAX(idle->size, size) - MIN(idle->size, size);
        if (distance < tolerance) {
            nearest = idle;
            tolerance = distance;
        }
        if (distance == 0)
            break;
    }
    if (nearest)
        unlist(nearest);
    pthread_mutex_unlock(&lock);
    return nearest;
}

static void unmap(void *pages, size_t size)
{
    /* At the kernel's limit on mappings a hole cannot be made, but the memory can still go. */
    if (munmap(pages, size) != 0)
        madvise(pages, size, MADV_DONTNEED);
}

static char *map(size_t size, int flags)
{
    void *pages =
        mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | flags, -1, 0);
    return pages == MAP_FAILED ? NULL : pages;
}

static struct uncarved map_huge_page(void)
{
    char *wide = map(2 * HUGE_PAGE, 0);
    if (!wide)
        return (struct uncarved){0};
    size_t lead = -(uintptr_t)wide % HUGE_PAGE;
    if (lead)
        unmap(wide, lead);
    unmap(wide + lead + HUGE_PAGE, HUGE_PAGE - lead);
    madvise(wide + lead, HUGE_PAGE, MADV_HUGEPAGE);
    return (struct uncarved){wide + lead, HUGE_PAGE};
}

/* Parts of one huge page share a fault, and a reference count when they are lent to a socket. */
static void *carve(size_t size)
{
    pthread_mutex_lock(&lock);
    if (uncarved.size < size) {
        if (uncarved.size)
            unmap(uncarved.at, uncarved.size);
        uncarved = map_huge_page();
    }
    char *pages = uncarved.at;
    if (pages)
        uncarved = (struct uncarved){pages + size, uncarved.size - size};
    pthread_mutex_unlock(&lock);
    return pages;
}

static void *take(size_t size)
{
    struct idle *idle = take_nearest(size);
    if (idle) {
        void *reused = idle->size == size ? idle : mremap(idle, idle->size, size, MREMAP_MAYMOVE);
        if (reused != MAP_FAILED)
            return reused;
        unmap(idle, idle->size);
    }
    return size <= HUGE_PAGE / 4 && buffers_out < MOST_CARVED ? carve(size)
                                                              : map(size, MAP_POPULATE);
}

void *page_pool_take(size_t size)
{
    size = page_pool_round(size);
    void *pages = take(size);
    if (pages) {
        buffers_out++;
        bytes_out += size;
    }
    return pages;
}

size_t page_pool_bytes_out(void)
{
    return bytes_out;
}

/* Adds `idle`, if any. Returns the oldest mapping if the pool is then over its bound. */
static struct idle *exchange_for_surplus(struct idle *idle)
{
    pthread_mutex_lock(&lock);
    if (idle) {
        TAILQ_INSERT_HEAD(&newest_first, idle, link);
        idle_bytes += idle->size;
    }
    struct idle *surplus =
        idle_bytes > PAGE_POOL_MAX_IDLE ? TAILQ_LAST(&newest_first, idle_list) : NULL;
    if (surplus)
        unlist(surplus);
    pthread_mutex_unlock(&lock);
    return surplus;
}

void page_pool_give(void *pages, size_t size)
{
    buffers_out--;
    size = page_pool_round(size);
    bytes_out -= size;
    if (size > LARGEST_KEPT) {
        unmap(pages, size);
        return;
    }
    struct idle *idle = pages;
    idle->size = size;
    for (idle = exchange_for_surplus(idle); idle; idle = exchange_for_surplus(NULL))
        unmap(idle, idle->size);
}
