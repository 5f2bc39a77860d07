#include "child-proxy/iscsi/fair_queue.h"

#include "unit.h"

#define PIECE (32 * KIB)
#define LONG (1000 * MIB)

static struct fair_queue queue;
static struct transfer transfers[16];
static struct job jobs[16];
static size_t job_count;

static void begin(void)
{
    fair_queue_init(&queue);
    job_count = 0;
}

static struct job *add(enum io_class class, uint64_t client, size_t length)
{
    size_t index = job_count++;
    transfers[index] = (struct transfer){
        .class = class, .share = {client, index, length}, .offset = index * LONG, .length = length};
    jobs[index] = (struct job){.transfer = &transfers[index]};
    fair_queue_add(&queue, &jobs[index]);
    return &jobs[index];
}

static void serve(size_t pieces, enum io_class least_urgent)
{
    for (struct job *job; pieces-- && (job = fair_queue_next(&queue, least_urgent));)
        fair_queue_serve(&queue, job, MIN(PIECE, job->transfer->length - job->asked));
}

static void end(void)
{
    for (struct job *job; (job = fair_queue_next(&queue, IO_BACKGROUND));)
        fair_queue_serve(&queue, job, job->transfer->length - job->asked);
    CU_ASSERT(TAILQ_EMPTY(&queue.clients.members));
    for (size_t i = 0; i < IO_CLASS_COUNT; i++)
        CU_ASSERT_EQUAL(queue.counts[i], 0);
}

TEST(a_client_gains_nothing_by_many_downloads)
{
    begin();
    struct job *lone = add(IO_BULK, 1, LONG);
    for (int i = 0; i < 5; i++)
        add(IO_BULK, 2, LONG);
    serve(100, IO_BACKGROUND);
    CU_ASSERT_EQUAL(lone->asked, 50 * PIECE);
    for (size_t i = 1; i < job_count; i++)
        CU_ASSERT_EQUAL(jobs[i].asked, 10 * PIECE);
    end();
}

TEST(a_short_download_passes_every_backlog)
{
    for (uint64_t client = 4; client <= 5; client++) {
        begin();
        for (uint64_t other = 1; other <= 4; other++)
            add(IO_BULK, other, LONG);
        serve(1000, IO_BACKGROUND);
        struct job *newcomer = add(IO_BULK, client, 10 * PIECE);
        serve(10 + 4 + 4, IO_BACKGROUND);
        CU_ASSERT_PTR_NULL(newcomer->flow);
        end();
    }
}

TEST(small_objects_starve_nobody_even_after_they_alone_had_room)
{
    begin();
    struct job *large = add(IO_BULK, 1, LONG);
    struct job *small = add(IO_DEMAND, 2, LONG);
    serve(1000, IO_DEMAND);
    CU_ASSERT_EQUAL(large->asked, 0);
    serve(170, IO_BACKGROUND);
    CU_ASSERT(large->asked >= 10 * PIECE && large->asked <= 11 * PIECE);
    CU_ASSERT_EQUAL(small->asked + large->asked, 1170 * PIECE);
    end();
}

TEST(read_ahead_is_last_until_somebody_waits_for_it)
{
    begin();
    add(IO_BULK, 1, LONG);
    add(IO_READ_AHEAD, 1, LONG);
    struct job *wanted = add(IO_READ_AHEAD, 1, 8 * PIECE);
    serve(68, IO_BACKGROUND);
    CU_ASSERT(jobs[0].asked >= 64 * PIECE && wanted->flow);
    fair_queue_hasten(&queue, wanted->transfer->offset + SECTOR_SIZE);
    serve(10, IO_BACKGROUND);
    CU_ASSERT_PTR_NULL(wanted->flow);
    end();
}
