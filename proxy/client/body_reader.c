#include "proxy/client/body_gaps.h"

#include "proxy/purge/log.h"
#include "proxy/storage/memory_tier.h"

struct wakeup *body_wakeup(struct body_reader *reader)
{
    if (!reader->wakeup)
        reader->wakeup =
            wakeup_new(reader->client->worker->loop, reader->on_wakeup, reader->context);
    return reader->wakeup;
}

static void release_claim(struct body_reader *reader)
{
    slice_claim_release(&reader->claim, reader->client->account);
}

bool body_holds_anything(const struct body_reader *reader)
{
    return reader->fill.fill || reader->second_fill.fill || reader->claim.load ||
           reader->waiter.state != WAIT_NONE;
}

static void let_go(struct body_reader *reader)
{
    fill_detach(&reader->fill);
    fill_detach(&reader->second_fill);
    release_claim(reader);
    waiter_cancel(&reader->waiter);
}

void body_reset(struct body_reader *reader)
{
    if (body_holds_anything(reader))
        let_go(reader);
    prefix_digest_free(reader->sent);
    reader->sent = NULL;
    reader->object = NULL;
    reader->whole = (struct bytes){0};
    reader->offset = reader->end = reader->next_ahead = 0;
    reader->fruitless_fetches = 0;
}

void body_free(struct body_reader *reader)
{
    wakeup_free(reader->wakeup);
}

bool body_suspend(struct body_reader *reader)
{
    bool needs_fill = reader->fill.fill && !reader->whole.at && reader->offset < reader->end;
    if (needs_fill && !body_can_refetch(reader))
        return false;
    let_go(reader);
    reader->next_ahead = 0;
    return true;
}

static struct slice_order order_for(const struct body_reader *reader, uint64_t index)
{
    return (struct slice_order){.cache = body_cache(reader),
                                .loop = reader->client->worker->loop,
                                .object = reader->object,
                                .index = index,
                                .farthest = body_farthest_tier(reader),
                                .account = client_account(reader->client),
                                .wanted = reader->end - reader->offset,
                                .is_prefetch = ask_is_prefetch(reader->selector->ask)};
}

static void read_ahead(struct body_reader *reader, uint64_t first)
{
    struct cache *cache = body_cache(reader);
    const struct version *version = &reader->object->parts.version;
    uint64_t last = MIN((reader->end - 1) / SLICE_SIZE, first + MAX_SLICES_AHEAD);
    for (uint64_t index = MAX(reader->next_ahead, first); index <= last; index++) {
        if (!memory_get_slice(cache->memory, version, index, false, NULL)) {
            struct source *source =
                cache_slice_source(cache, version, index, body_farthest_tier(reader));
            if (!source || !slice_is_within_reach(cache, source, index - first))
                return;
            struct slice_order order = order_for(reader, index);
            slice_read_ahead(&order);
        }
        reader->next_ahead = index + 1;
    }
}

void body_prepare(struct body_reader *reader)
{
    if (reader->fill.fill)
        fill_seek(&reader->fill, reader->offset);
    else if (body_has_slices(reader) && reader->offset < reader->end)
        read_ahead(reader, reader->offset / SLICE_SIZE);
}

/* A lease purges its URL whenever any variant changes, and after a purge no validator is proof. */
static bool may_need_digest(const struct object *object)
{
    return !object_allows_ranges(object) || object->parts.leasing;
}

void body_commit(struct body_reader *reader, const struct extent *parts, size_t part_count)
{
    reader->has_sent_head = true;
    reader->fruitless_fetches = 0;
    if (part_count && reader->object && !reader->whole.at && parts->start < parts->end &&
        may_need_digest(reader->object))
        reader->sent = prefix_digest_of_parts(parts, part_count);
}

void body_settle(struct body_reader *reader)
{
    if (reader->fill.fill)
        fill_seek(&reader->fill, reader->offset);
    if (reader->second_fill.fill)
        fill_seek(&reader->second_fill, reader->offset);
}

void body_unread(struct body_reader *reader, size_t size)
{
    reader->offset -= size;
    reader->is_unreadable = false;
    release_claim(reader);
    waiter_cancel(&reader->waiter);
}

/* A fetch for this very request has tried all that another would, unless it asked for whole slices
 * where the origin grants only the client's own range, or relied on a validator until a purge. */
static bool may_other_fetch_succeed(const struct body_reader *reader, struct fill_reader *failed)
{
    if (body_has_slices(reader) && fill_outcome(failed)->kind == OUTCOME_LOST &&
        http_has(reader->selector->ask->head, FIELD_RANGE))
        return true;
    return reader->sent && !reader->has_left_version && object_allows_ranges(reader->object) &&
           purge_log_judge(body_cache(reader)->purge_log, reader->object) == PURGE_STATE_PURGED;
}

/* Each next_ function returns BODY_END if it has nothing at the offset. */

static enum body_result next_in_fill(struct body_reader *reader, struct fill_reader *fill,
                                     struct bytes *data)
{
    enum fill_result result = fill->fill ? fill_read(fill, reader->offset, data) : FILL_BEHIND;
    if (result == FILL_DATA || result == FILL_WAIT)
        return result == FILL_DATA ? BODY_DATA : BODY_WAIT;
    if (result == FILL_FAILED && fill->is_starter) {
        if (!may_other_fetch_succeed(reader, fill))
            return BODY_BROKEN;
        reader->has_left_version = true;
    }
    if (result == FILL_PAST && reader->end == LENGTH_UNKNOWN)
        reader->end = reader->offset;
    else if (result != FILL_BEHIND)
        fill_detach(fill);
    return BODY_END;
}

/* False while it waits, for the budget or the read. `slice` stays empty if no store has it. */
static bool load_slice(struct body_reader *reader, uint64_t index, struct bytes *slice)
{
    struct worker *worker = reader->client->worker;
    *slice = (struct bytes){0};
    if (!reader->claim.load) {
        if (!cache_slice_source(body_cache(reader), &reader->object->parts.version, index,
                                body_farthest_tier(reader)))
            return true;
        struct budget_demand demand = {.account = client_account(reader->client),
                                       .resource = RESOURCE_BYTES,
                                       .amount = SLICE_SIZE,
                                       .is_new = reader->slices_read == 0,
                                       .wakeup = body_wakeup(reader)};
        enum wait_state state = waiter_ask(&reader->waiter, worker->waiters, demand,
                                           worker->settings->config->upstream_timeout);
        if (state == WAIT_QUEUED)
            return false;
        if (state == WAIT_GRANTED) {
            struct slice_order order = order_for(reader, index);
            slice_claim(&reader->claim, &order, demand.wakeup);
        }
    }
    read_ahead(reader, index + 1);
    if (reader->claim.load && !slice_claim_result(&reader->claim, slice))
        return false;
    release_claim(reader);
    reader->is_unreadable = !slice->len;
    return true;
}

static enum body_result next_stored(struct body_reader *reader, struct bytes *data)
{
    if (!body_has_slices(reader) || reader->is_unreadable)
        return BODY_END;
    const struct version *version = &reader->object->parts.version;
    uint64_t index = reader->offset / SLICE_SIZE;
    if (reader->claim.load ||
        !memory_get_slice(body_cache(reader)->memory, version, index, true, data)) {
        if (!load_slice(reader, index, data))
            return BODY_WAIT;
        if (!data->len)
            return BODY_END;
    } else if (index >= reader->next_ahead) {
        worker_note_hit(reader->client->worker, slice_id(version, index));
    } else {
        read_ahead(reader, index + 1);
    }
    /* Only the last slice is short. */
    if (reader->end == LENGTH_UNKNOWN && data->len < SLICE_SIZE)
        reader->end = index * SLICE_SIZE + data->len;
    size_t within = reader->offset % SLICE_SIZE;
    data->at += within;
    data->len -= within;
    reader->slices_read++;
    if (data->len)
        return BODY_DATA;
    bytes_release(data);
    return BODY_END;
}

static enum body_result next_anywhere(struct body_reader *reader, struct bytes *data)
{
    if (reader->whole.at) {
        /* Holding a small body would only touch another cache line. */
        struct blob *owner = reader->whole.len >= BLOB_SMALLEST_LENT ? reader->whole.owner : NULL;
        *data = bytes_hold((struct bytes){owner, reader->whole.at + reader->offset, SIZE_MAX});
        return BODY_DATA;
    }
    enum body_result result = BODY_END;
    if (!reader->claim.load)
        result = next_in_fill(reader, &reader->fill, data);
    if (result == BODY_END && !reader->claim.load)
        result = next_in_fill(reader, &reader->second_fill, data);
    return result == BODY_END && reader->offset < reader->end ? next_stored(reader, data) : result;
}

enum body_result body_next(struct body_reader *reader, size_t most, struct bytes *data)
{
    while (reader->offset < reader->end) {
        enum body_result result = next_anywhere(reader, data);
        if (result == BODY_DATA) {
            data->len = MIN(data->len, MIN(reader->end - reader->offset, most));
            reader->offset += data->len;
            reader->fruitless_fetches = 0;
            reader->is_unreadable = false;
            waiter_cancel(&reader->waiter);
        }
        if (result != BODY_END)
            return result;
        enum body_prospect prospect =
            reader->offset < reader->end ? body_refetch(reader) : BODY_ASSURED;
        if (prospect != BODY_ASSURED)
            return prospect == BODY_PENDING ? BODY_WAIT : BODY_BROKEN;
    }
    return BODY_END;
}
