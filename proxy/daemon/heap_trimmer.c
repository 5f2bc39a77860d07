#include "proxy/daemon/heap_trimmer.h"

#include "base/page_pool.h"

#include <malloc.h>
#include <stdlib.h>

#define CHECK_MS 200
/* A trim visits every free chunk, so a larger cache has them after more growth. */
#define GROWTH_SHARE 16
#define LEAST_GROWTH (8 * MIB)

struct heap_trimmer {
    struct event *timer;
    uint64_t growth;
    size_t least_bytes_out; /* since the last trim */
};

static void trim_if_pool_has_grown(UNUSED evutil_socket_t fd, UNUSED short events, void *context)
{
    struct heap_trimmer *trimmer = context;
    size_t bytes_out = page_pool_bytes_out();
    trimmer->least_bytes_out = MIN(trimmer->least_bytes_out, bytes_out);
    if (bytes_out - trimmer->least_bytes_out < trimmer->growth)
        return;
    malloc_trim(0);
    trimmer->least_bytes_out = bytes_out;
}

struct heap_trimmer *heap_trimmer_new(struct loop *loop, uint64_t memory_size)
{
    struct heap_trimmer *trimmer = must_zalloc(sizeof *trimmer);
    trimmer->growth = MAX(memory_size / GROWTH_SHARE, LEAST_GROWTH);
    trimmer->timer = event_new(loop_base(loop), -1, EV_PERSIST, trim_if_pool_has_grown, trimmer);
    timer_start(trimmer->timer, CHECK_MS);
    return trimmer;
}

void heap_trimmer_free(struct heap_trimmer *trimmer)
{
    event_free(trimmer->timer);
    free(trimmer);
}
