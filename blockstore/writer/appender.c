/* The queue of puts, and their way to the device in large sequential writes. A record enters the
 * directory, and so the journal, only when its bytes can be read. */
#include "base/metrics/counters.h"
#include "blockstore/writer/state.h"

/* How many puts one write takes, and so how long listing them holds the lock. */
#define APPEND_MAX_PUTS 512
/* The last free segment is the cleaner's, which needs one to make more. */
#define SPARE_SEGMENTS 1
/* What upkeep may write for each 100 bytes admitted, which keeps all writes under twice those. */
#define CREDIT_PERCENT 97

static struct queued_put *put_at(struct store *store, uint64_t number)
{
    return &store->queue.ring[number % QUEUE_MAX_PUTS];
}

struct queued_put *queue_find(struct store *store, uint64_t id)
{
    const struct table *by_id = &store->queue.by_id;
    uint32_t slot = table_find(by_id, id);
    return slot ? put_at(store, table_get(by_id, slot).extent.offset / SECTOR_SIZE) : NULL;
}

bool queue_add(struct store *store, const struct record *record, bool hit)
{
    struct put_queue *queue = &store->queue;
    size_t size = frame_size(record_payload_size(record));
    if (queue->accepted - queue->retired == QUEUE_MAX_PUTS || queue->bytes + size > QUEUE_MAX_BYTES)
        return false;
    uint64_t place = queue->accepted++ % QUEUE_MAX_PUTS;
    queue->ring[place] = (struct queued_put){.record = *record, .size = size, .hit = hit};
    queue->bytes += size;
    table_set(&queue->by_id,
              &(struct listing){.id = record->id, .extent.offset = place * SECTOR_SIZE});
    writer_wake(store, queue->bytes >= APPEND_MAX_SIZE / 2);
    return true;
}

unsigned store_writes_waiting(struct store *store)
{
    const struct put_queue *queue = &store->queue;
    pthread_mutex_lock(&store->lock);
    uint64_t writes =
        MAX(queue->bytes / APPEND_MAX_SIZE, (queue->accepted - queue->retired) / APPEND_MAX_PUTS);
    pthread_mutex_unlock(&store->lock);
    return writes > 0 ? (unsigned)writes - 1 : 0;
}

/* It keeps its place and its bytes, which the writer may be copying. */
void queue_cancel(struct store *store, struct queued_put *put)
{
    put->cancelled = true;
    table_remove(&store->queue.by_id, table_find(&store->queue.by_id, put->record.id));
}

static void retire_oldest(struct store *store)
{
    struct queued_put *put = put_at(store, store->queue.retired++);
    if (!put->cancelled)
        queue_cancel(store, put);
    store->queue.bytes -= put->size;
    record_release(&put->record);
}

static void on_written(struct store *store, int error)
{
    struct appender *appender = &store->appender;
    if (error)
        writer_refuse_puts(store, error);
    pthread_mutex_lock(&store->lock);
    uint64_t offset = appender->io.op.offset;
    while (store->queue.retired < appender->end) {
        const struct queued_put *put = put_at(store, store->queue.retired);
        const struct record *record = &put->record;
        struct listing listing = {
            record->id, {offset, put->size}, record->expires_s, record->partition};
        if (!error && !put->cancelled)
            index_admit(store, &listing, put);
        offset += put->size;
        retire_oldest(store);
    }
    if (error) {
        head_close(store, appender->head);
    } else {
        store->admitted_bytes += appender->io.op.length;
        count_add(COUNTER_STORE_ADMITTED_BYTES, (int64_t)appender->io.op.length);
        cleaner_earn(store, (int64_t)appender->io.op.length / 100 * CREDIT_PERCENT);
    }
    pthread_mutex_unlock(&store->lock);
}

/* Picks the puts for the next write, and returns where they go. */
static struct disk_extent plan(struct store *store)
{
    struct put_queue *queue = &store->queue;
    struct appender *appender = &store->appender;
    while (queue->retired < queue->accepted &&
           (*store->failure.text || put_at(store, queue->retired)->cancelled))
        retire_oldest(store);
    if (queue->retired == queue->accepted || journal_backlog(store) > LOG_MAX_BYTES)
        return (struct disk_extent){0};
    size_t first_size = put_at(store, queue->retired)->size;
    enum lane lane = lane_for(store, first_size);
    struct head *head = appender->head = &appender->heads[lane];
    if (!head_make_room(store, head, first_size, SPARE_SEGMENTS))
        return (struct disk_extent){0};

    struct disk_extent extent = {head->offset, 0};
    uint64_t room = MIN(head->end - head->offset, APPEND_MAX_SIZE);
    uint64_t last = MIN(queue->accepted, queue->retired + APPEND_MAX_PUTS);
    appender->end = queue->retired;
    while (appender->end < last && extent.size + put_at(store, appender->end)->size <= room &&
           lane_for(store, put_at(store, appender->end)->size) == lane)
        extent.size += put_at(store, appender->end++)->size;
    head->offset += extent.size;
    return extent;
}

void appender_step(struct store *store)
{
    struct appender *appender = &store->appender;
    if (appender->io.busy)
        return;
    pthread_mutex_lock(&store->lock);
    struct disk_extent extent = plan(store);
    pthread_mutex_unlock(&store->lock);
    if (extent.size == 0)
        return;

    uint64_t generation = store->directory->generations[appender->head->segment];
    size_t filled = 0;
    for (uint64_t number = store->queue.retired; number < appender->end; number++) {
        const struct record *record = &put_at(store, number)->record;
        char *frame = appender->buffer + filled;
        record_encode(record, frame + FRAME_HEADER_SIZE);
        filled += frame_seal(&store->directory->seal, &store->nonce,
                             record_binding(generation, extent.offset + filled), frame,
                             record_payload_size(record));
    }
    writer_submit(store, &appender->io, IO_WRITE, extent, appender->buffer, on_written);
}
