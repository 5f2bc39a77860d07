/* The life of a fetch: its start, the driver of its steps, and when it is no longer wanted. */
#include "proxy/fetch/state.h"

#include "base/clock.h"
#include "base/metrics/counters.h"
#include "proxy/cache/fill_table.h"
#include "proxy/fetch/early_slices.h"
#include "proxy/purge/log.h"

#include <stdlib.h>

/* A slow origin's answer is worth having for the next client, but not at any price. */
#define MAX_ORPHANS 16
#define CROWDED_UPLOAD_CAPACITY (4 * KIB)

/* An upload is buffered once on each side of the fetch. */
static void charge_upload(struct fetch *fetch, struct upload *upload)
{
    struct account *account = fetch->fill->account;
    if (account_is_crowded(account, RESOURCE_BYTES))
        upload_limit(upload, CROWDED_UPLOAD_CAPACITY);
    fetch->upload_charge = 2 * MIN(upload_length(upload), upload_room(upload));
    account_charge(account, RESOURCE_BYTES, fetch->upload_charge);
}

void fetch_refund_upload(struct fetch *fetch)
{
    if (fetch->upload_charge)
        account_refund(fetch->fill->account, RESOURCE_BYTES, fetch->upload_charge);
    fetch->upload_charge = 0;
}

static void set_interest(struct fetch *fetch, enum interest interest)
{
    fetch->worker->orphans += (interest == INTEREST_ORPHAN) - (fetch->interest == INTEREST_ORPHAN);
    fetch->interest = interest;
}

static void end(struct fetch *fetch)
{
    fetch_fail(fetch, 503, "The cache gave up this fetch.");
    fetch_note_unstored(fetch);
    bool complete = fetch->ingest.finished;
    if (fetch->terms.done)
        fetch->terms.done(fetch->terms.context, &fetch->fill->outcome, complete);
    set_interest(fetch, INTEREST_ABANDONED);
    account_refund(fetch->fill->account, RESOURCE_FETCHES, 1);
    fetch_refund_upload(fetch);
    early_slices_end(fetch->route.early, NULL);
    ingest_free(&fetch->ingest);
    fill_table_remove(fetch->fill);
    fill_close(fetch->fill, complete);
    wakeup_free(fetch->wakeup);
    if (fetch->terms.upload)
        upload_release(fetch->terms.upload);
    if (fetch->timer)
        event_free(fetch->timer);
    object_release(fetch->known.object);
    object_release(fetch->representation);
    text_free(&fetch->attempt.redirect);
    ask_free(&fetch->ask);
    settings_release(fetch->settings);
    LIST_REMOVE(fetch, link);
    count_add(COUNTER_FETCHES, -1);
    free(fetch);
}

static enum fetch_step (*const steps[])(struct fetch *) = {
    [FETCH_CHECK_MEMORY] = fetch_check_memory,     [FETCH_CHOOSE_SOURCE] = fetch_choose_source,
    [FETCH_READ_RECORD] = fetch_read_record,       [FETCH_JUDGE_RECORD] = fetch_judge_record,
    [FETCH_READ_SIGNATURE] = fetch_read_signature, [FETCH_JUDGE_SIGNATURE] = fetch_judge_signature,
    [FETCH_FIND_PEER] = fetch_find_peer,           [FETCH_ASK_PEER] = fetch_ask_peer,
    [FETCH_ASK_ORIGIN] = fetch_ask_origin,
};

static void close_exchange(struct fetch *fetch)
{
    exchange_close(fetch->attempt.exchange);
    fetch->attempt.exchange = NULL;
    waiter_cancel(&fetch->waiter);
}

void fetch_continue(struct fetch *fetch, enum fetch_step step)
{
    if (step != FETCH_WAIT && fetch->attempt.exchange)
        close_exchange(fetch);
    if (step < FETCH_WAIT && fetch->timer)
        event_del(fetch->timer);
    while (step < FETCH_WAIT)
        step = steps[step](fetch);
    if (step == FETCH_END)
        end(fetch);
}

static void on_record(struct record_read *read)
{
    struct fetch *fetch = CONTAINER_OF(read, struct fetch, route.read);
    bool abandoned = fetch->interest == INTEREST_ABANDONED;
    fetch->route.awaits_source = false;
    account_refund(fetch->fill->account, RESOURCE_BYTES, fetch->route.read_size);
    if (abandoned && read->found)
        record_release(&read->record);
    fetch_continue(fetch, abandoned ? FETCH_END : fetch->route.after_read);
}

static void on_peer(struct task *task)
{
    struct fetch *fetch = CONTAINER_OF(task, struct fetch, route.query.done);
    fetch->route.awaits_source = false;
    fetch_continue(fetch, fetch->interest == INTEREST_ABANDONED ? FETCH_END : FETCH_ASK_PEER);
}

static void on_timer(UNUSED evutil_socket_t fd, UNUSED short events, void *context)
{
    struct fetch *fetch = context;
    if (fetch->attempt.exchange)
        wakeup_send(fetch->wakeup);
    else
        fetch_continue(fetch, FETCH_CHOOSE_SOURCE);
}

void fetch_set_timer(struct fetch *fetch, int64_t delay_ms)
{
    if (!fetch->timer)
        fetch->timer = evtimer_new(loop_base(fetch->worker->loop), on_timer, fetch);
    timer_start(fetch->timer, delay_ms);
}

static bool awaits_effect(const struct fetch *fetch)
{
    return fetch->stage == STAGE_SEEKING && http_method_invalidates(fetch->ask.head->method) &&
           fetch->attempt.exchange && exchange_has_sent(fetch->attempt.exchange);
}

static void abandon(struct fetch *fetch)
{
    if (awaits_effect(fetch))
        fetch_invalidate_after(fetch, NULL);
    set_interest(fetch, INTEREST_ABANDONED);
    if (!fetch->route.awaits_source)
        fetch_continue(fetch, FETCH_END);
}

/* The origin may act on an unsafe request at any time until it answers, so the answer is awaited.
 */
static bool is_worth_awaiting_unread(struct fetch *fetch)
{
    if (fetch->terms.is_background || fetch->terms.purpose == FETCH_REFRESH ||
        fetch->interest == INTEREST_ORPHAN)
        return true;
    if (awaits_effect(fetch))
        fetch_invalidate_after(fetch, NULL);
    else if (!fetch_seeks_object(fetch) || fetch->worker->orphans >= MAX_ORPHANS)
        return false;
    set_interest(fetch, INTEREST_ORPHAN);
    return true;
}

static bool is_worth_finishing_unread(struct fetch *fetch)
{
    const struct ingest *ingest = &fetch->ingest;
    if (fetch->stage != STAGE_DELIVERING)
        return is_worth_awaiting_unread(fetch);
    if (fetch->terms.is_background && ingest->object &&
        ingest->offset - ingest->extent.start < cache_largest_budget(fetch->cache))
        return true;
    return ingest_is_nearly_stored(ingest,
                                   account_is_crowded(fetch->fill->account, RESOURCE_BYTES));
}

static void on_readers_changed(void *context)
{
    struct fetch *fetch = context;
    if (fetch->interest == INTEREST_ABANDONED)
        return;
    if (fetch->stage == STAGE_DELIVERING)
        set_interest(fetch, INTEREST_READERS);
    if (!fill_has_readers(fetch->fill) && !is_worth_finishing_unread(fetch)) {
        /* A request may join until the fill is off the table. */
        fill_table_remove(fetch->fill);
        if (!fill_has_readers(fetch->fill)) {
            abandon(fetch);
            return;
        }
        atomic_store(&fetch->fill->cancelled, true); /* an invalidation can no longer reach it */
    }
    if ((fetch->waiter.state == WAIT_EXPIRED &&
         fetch->waiter.demand.amount <= BUDGET_SMALL_BUFFER) ||
        fetch_is_stuck_repeating(fetch, clock_steady_ms()))
        abandon(fetch);
    else if (fetch->attempt.exchange && fetch->stage == STAGE_DELIVERING)
        fetch_resume_exchange(fetch);
}

static struct terms terms_of(const struct fetch *fetch, const struct fetch_order *order)
{
    const struct settings *settings = fetch->settings;
    const struct ask *ask = &fetch->ask;
    struct terms terms = {
        .purpose = order->purpose,
        .credentials = http_credentials(ask->head),
        .stamp = purge_log_latest(fetch->cache->purge_log),
        .is_background = order->is_background,
        .may_redirect = order->may_redirect,
        .has_sent_head = order->has_sent_head,
        .upload = order->upload ? upload_hold(order->upload) : NULL,
    };
    if (ask->head->method == METHOD_CONNECT)
        return terms;
    struct span url = text_span(&ask->url);
    const struct mirror *mirror = mirror_for_origin(&settings->mirrors, url);
    terms.is_mirrored = mirror != NULL;
    terms.may_store =
        !ask->directives.no_store && (terms.is_mirrored || !http_overrides_target(ask->head));
    terms.rules = rules_freshness(settings->rules, url);
    terms.rules.use_cdn_cache_control = mirror && mirror->config->cdn_cache_control;
    terms.leasing = rules_leasing(settings->rules, url);
    return terms;
}

static struct fetch *fetch_new(struct worker *worker, const struct fetch_order *order)
{
    struct fetch *fetch = must_zalloc(sizeof *fetch);
    ask_copy(&fetch->ask, order->selector->ask);
    fetch->worker = worker;
    fetch->settings = settings_hold(worker->settings);
    fetch->cache = worker->shared.cache;
    fetch->wakeup = wakeup_new(worker->loop, on_readers_changed, fetch);
    fetch->fill = fill_new(fetch->wakeup, order->account);
    fetch->selector = *order->selector;
    fetch->selector.ask = &fetch->ask;
    fetch->terms = terms_of(fetch, order);
    fetch->route = (struct route){
        .avoid_siblings = order->purpose == FETCH_REST,
        .read = {.class = IO_DEMAND,
                 .share.client = (uintptr_t)order->account,
                 .loop = worker->loop,
                 .done = on_record},
        .query = {.loop = worker->loop, .done.run = on_peer},
    };
    if (order->upload)
        charge_upload(fetch, order->upload);
    LIST_INSERT_HEAD(&worker->fetches, fetch, link);
    count_add(COUNTER_FETCHES, 1);
    return fetch;
}

static void expect_part(struct fetch *fetch, const struct fetch_order *order)
{
    fetch->stage = STAGE_PROVING;
    fetch->representation = object_hold(order->object);
    fetch->retries.offset = order->part.start;
    bool stores = order->purpose == FETCH_SLICES;
    if (stores)
        ingest_store_in(&fetch->ingest, fetch->cache, order->object);
    ingest_begin(&fetch->ingest, fetch->fill, order->part);
    if (order->sent)
        fetch->ingest.taken = prefix_digest_copy(order->sent);
    count_add(COUNTER_SLICE_FETCHES, stores);
}

bool fetch_start(struct worker *worker, const struct fetch_order *order)
{
    struct fetch *fetch = fetch_new(worker, order);
    if (order->object)
        expect_part(fetch, order);
    int64_t heard_since_ms = clock_steady_ms() - fetch->settings->config->stall_timeout;
    if (order->purpose != FETCH_RELAY && order->purpose != FETCH_REST &&
        !fill_table_add(fetch->cache->fills, fetch->fill, selector_id(order->selector),
                        order->joinable && fetch->terms.may_store, heard_since_ms)) {
        end(fetch);
        return false;
    }
    fetch->terms.done = order->done;
    fetch->terms.context = order->context;
    if (order->reader) {
        fill_attach(fetch->fill, order->reader, order->wakeup, order->part.start);
        order->reader->is_starter = true;
    }
    if (order->object && !fetch_can_resume(fetch)) {
        fetch_publish(fetch, OUTCOME_LOST);
        end(fetch);
        return true;
    }
    fetch_continue(fetch, fetch_seeks_object(fetch) ? FETCH_CHECK_MEMORY : FETCH_CHOOSE_SOURCE);
    return true;
}

static void tend(struct fetch *fetch, int64_t now_ms)
{
    struct fill *fill = fetch->fill;
    fetch_throttle(fetch);
    int64_t silent_since_ms = fill->silent_since_ms;
    int64_t silent_ms = silent_since_ms ? now_ms - silent_since_ms : 0;
    if (fetch->stage == STAGE_SEEKING && !fill->hung &&
        silent_ms > STALLS_TO_HANG * fetch->settings->config->stall_timeout) {
        fill->hung = true;
        fill_wake_readers(fill);
    }
    if (fetch_is_stuck_repeating(fetch, now_ms))
        wakeup_send(fetch->wakeup);
    if (account_is_short(fill->account, now_ms) &&
        account_fullness(fill->account) == FULLNESS_TIGHT &&
        ingest_yield_slow_buffer(&fetch->ingest, now_ms) && fetch->ingest.object)
        count(COUNTER_BUDGET_UNSTORED);
}

void fetches_tend(struct worker *worker, int64_t now_ms)
{
    struct fetch *fetch;
    LIST_FOREACH (fetch, &worker->fetches, link)
        tend(fetch, now_ms);
}

void fetches_abandon(struct worker *worker)
{
    for (struct fetch *fetch = LIST_FIRST(&worker->fetches), *next; fetch; fetch = next) {
        next = LIST_NEXT(fetch, link);
        abandon(fetch);
    }
}
