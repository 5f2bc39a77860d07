/* The fetch's state machine: the way from memory to the origin. */
#include "proxy/fetch/state.h"

#include "base/clock.h"
#include "base/counters.h"
#include "proxy/cache/fill_table.h"
#include "proxy/hierarchy.h"
#include "proxy/purge/ledger.h"

#include <stdlib.h>
#include <string.h>

enum fetch_step fetch_skip_source(struct fetch *fetch)
{
    fetch->source_index++;
    fetch->read_first_slot = false;
    fetch->query.attempt = 0;
    return FETCH_CHOOSE_SOURCE;
}

/* Whether another node's stored copy could answer. */
static bool others_copies_will_do(const struct fetch *fetch)
{
    const struct request_directives *directives = &fetch->ask.directives;
    return fetch->purpose != FETCH_RELAY && !fetch->redirect.len &&
           (fetch->purpose == FETCH_SLICES ||
            (!directives->no_cache && directives->max_age_s != 0)) &&
           !url_is_marked(&fetch->cache->invalidated, fetch->selector.url_id, clock_steady_ms());
}

/* An unsafe request passes through the owner to invalidate its copy. What another node has routed
 * stays here, even if the two disagree on the owner. */
static bool concerns_owner(const struct fetch *fetch)
{
    return (fetch->purpose != FETCH_RELAY || http_method_invalidates(fetch->ask.head.method)) &&
           !fetch->redirect.len && !comes_from_spirula(&fetch->ask.head);
}

static enum fetch_step choose_source(struct fetch *fetch)
{
    bool exhausted = fetch->source_index == fetch->settings->sources->count;
    if (fetch->ask.directives.only_if_cached &&
        (exhausted || fetch_current_source(fetch)->tier > TIER_DISK)) {
        fetch_fail(fetch, 504, "The request says only-if-cached, and no usable copy is here.");
        return FETCH_END;
    }
    if (exhausted)
        return FETCH_ASK_ORIGIN;
    struct source *source = fetch_current_source(fetch);
    bool has_only_copies = source->tier == TIER_SIBLING || source->tier == TIER_ISCSI;
    bool may_help = source->names_owners ? concerns_owner(fetch)
                                         : !has_only_copies || others_copies_will_do(fetch);
    if (!may_help || (source->tier == TIER_SIBLING && fetch->avoid_siblings) ||
        (source->holds && !fetch_seeks_object(fetch)))
        return fetch_skip_source(fetch);
    return source->holds ? FETCH_READ_RECORD : FETCH_FIND_PEER;
}

static enum fetch_step find_peer(struct fetch *fetch)
{
    struct source *source = fetch_current_source(fetch);
    fetch->query.url = ask_key(&fetch->ask);
    fetch->query.reusable = others_copies_will_do(fetch);
    fetch->query.peer = NULL;
    fetch->query.peer_has_copy = false;
    fetch->awaits_source = !source->find_peer(source, &fetch->query);
    return fetch->awaits_source ? FETCH_WAIT : FETCH_ASK_PEER;
}

static enum fetch_step redirect_to(struct fetch *fetch, const struct peer *peer)
{
    text_format(&fetch->fill->outcome.text, strchr(peer->host, ':') ? "[%s]:%u" : "%s:%u",
                peer->host, peer->port);
    fetch_publish(fetch, OUTCOME_REDIRECT);
    return FETCH_END;
}

/* Siblings' requests must not wait for this fetch, which may be waiting for theirs. */
static void turn_siblings_away(struct fetch *fetch)
{
    atomic_store(&fetch->fill->routed, true);
    fill_wake_readers(fetch->fill);
    if (fetch->purpose == FETCH_SLICES)
        fill_table_remove(fetch->fill);
}

static enum fetch_step ask_peer(struct fetch *fetch)
{
    if (!fetch->query.peer)
        return fetch_skip_source(fetch);
    if (fetch->may_redirect && fetch->query.peer_has_copy && !fetch->published)
        return redirect_to(fetch, fetch->query.peer);
    fetch->query.attempt++;
    fetch->routed = fetch_current_source(fetch)->names_owners;
    fetch->tier = fetch->routed ? TIER_PARENT : fetch_current_source(fetch)->tier;
    if (fetch->routed)
        turn_siblings_away(fetch);
    fetch_send_request(fetch, fetch->query.peer);
    return FETCH_WAIT;
}

static enum fetch_step ask_origin(struct fetch *fetch)
{
    const struct config *config = fetch->settings->config;
    if (last_source_tier(fetch->settings->sources) == TIER_PARENT && !config->direct_fallback) {
        if (!fetch_stand_in(fetch, config->max_stale_when_unreachable / 1000))
            fetch_fail(fetch, 502, "No parent cache can be reached, and direct_fallback is off.");
        return FETCH_END;
    }
    fetch->tier = TIER_ORIGIN;
    fetch->routed = false;
    fetch_send_request(fetch, NULL);
    return FETCH_WAIT;
}

static void end(struct fetch *fetch)
{
    fetch_fail(fetch, 503, "The cache gave up this fetch.");
    fetch_note_unstored(fetch);
    if (fetch->done)
        fetch->done(fetch->context, &fetch->fill->outcome, fetch->complete);
    fill_table_remove(fetch->fill);
    fill_close(fetch->fill, fetch->complete);
    wakeup_free(fetch->wakeup);
    if (fetch->upload)
        upload_release(fetch->upload);
    if (fetch->backlog_timer)
        event_free(fetch->backlog_timer);
    ingest_free(&fetch->ingest);
    object_release(fetch->known);
    text_free(&fetch->redirect);
    ask_free(&fetch->ask);
    settings_release(fetch->settings);
    LIST_REMOVE(fetch, link);
    count_add(COUNTER_FETCHES, -1);
    free(fetch);
}

static enum fetch_step (*const steps[])(struct fetch *) = {
    [FETCH_CHECK_MEMORY] = fetch_check_memory,
    [FETCH_CHOOSE_SOURCE] = choose_source,
    [FETCH_READ_RECORD] = fetch_read_record,
    [FETCH_JUDGE_RECORD] = fetch_judge_record,
    [FETCH_FIND_PEER] = find_peer,
    [FETCH_ASK_PEER] = ask_peer,
    [FETCH_ASK_ORIGIN] = ask_origin,
};

void fetch_continue(struct fetch *fetch, enum fetch_step step)
{
    if (step != FETCH_WAIT && fetch->exchange) {
        exchange_close(fetch->exchange);
        fetch->exchange = NULL;
    }
    while (step != FETCH_WAIT && step != FETCH_END)
        step = steps[step](fetch);
    if (step == FETCH_END)
        end(fetch);
}

static void on_record(struct record_read *read)
{
    struct fetch *fetch = CONTAINER_OF(read, struct fetch, read);
    fetch->awaits_source = false;
    if (fetch->abandoned && read->found)
        record_release(&read->record);
    fetch_continue(fetch, fetch->abandoned ? FETCH_END : FETCH_JUDGE_RECORD);
}

static void on_peer(struct task *task)
{
    struct fetch *fetch = CONTAINER_OF(task, struct fetch, query.done);
    fetch->awaits_source = false;
    fetch_continue(fetch, fetch->abandoned ? FETCH_END : FETCH_ASK_PEER);
}

static void abandon(struct fetch *fetch)
{
    fetch->abandoned = true;
    if (!fetch->awaits_source)
        fetch_continue(fetch, FETCH_END);
}

static bool is_worth_finishing_unread(const struct fetch *fetch)
{
    const struct ingest *ingest = &fetch->ingest;
    if (!fetch->published)
        return fetch->is_errand || fetch_seeks_object(fetch);
    uint64_t room = cache_largest_budget(fetch->cache);
    return ingest_is_nearly_stored(ingest) ||
           (fetch->is_errand && ingest->object && ingest->offset - ingest->extent.start < room);
}

static void on_readers_changed(void *context)
{
    struct fetch *fetch = context;
    if (!fill_has_readers(fetch->fill) && !is_worth_finishing_unread(fetch)) {
        /* A request may join until the fill is off the table. */
        fill_table_remove(fetch->fill);
        if (!fill_has_readers(fetch->fill)) {
            abandon(fetch);
            return;
        }
        atomic_store(&fetch->fill->cancelled, true); /* an invalidation can no longer reach it */
    }
    if (fetch->exchange && fetch->published)
        exchange_resume(fetch->exchange);
}

static void apply_settings(struct fetch *fetch)
{
    const struct settings *settings = fetch->settings;
    if (fetch->ask.head.method == METHOD_CONNECT)
        return;
    struct span url = text_span(&fetch->ask.url);
    const struct mirror *mirror = mirror_for_origin(&settings->mirrors, url);
    fetch->trusts_origin = mirror && !url_has_dot_segment(url_split(url).path);
    fetch->rules = rules_freshness(settings->rules, &fetch->ask);
    fetch->leasing = rules_leasing(settings->rules, url);
    fetch->rules.use_cdn_cache_control = mirror && mirror->config->cdn_cache_control;
}

static struct fetch *fetch_new(struct worker *worker, const struct fetch_order *order)
{
    struct fetch *fetch = must_alloc(sizeof *fetch);
    memset(fetch, 0, offsetof(struct fetch, ask));
    ask_copy(&fetch->ask, order->selector->ask);
    fetch->worker = worker;
    fetch->settings = settings_hold(worker->settings);
    fetch->cache = worker->shared.cache;
    fetch->purpose = order->purpose;
    fetch->wakeup = wakeup_new(worker->loop, on_readers_changed, fetch);
    fetch->fill = fill_new(fetch->wakeup);
    fetch->selector = *order->selector;
    fetch->selector.ask = &fetch->ask;
    fetch->known = order->object ? object_hold(order->object) : NULL;
    fetch->slices = order->slices;
    fetch->upload = order->upload ? upload_hold(order->upload) : NULL;
    fetch->avoid_siblings = order->avoid_siblings;
    fetch->may_redirect = order->may_redirect;
    fetch->read = (struct record_read){.class = IO_DEMAND, .loop = worker->loop, .done = on_record};
    fetch->query = (struct peer_query){.loop = worker->loop, .done.run = on_peer};
    fetch->stamp = ledger_latest(fetch->cache->ledger);
    apply_settings(fetch);
    LIST_INSERT_HEAD(&worker->fetches, fetch, link);
    count_add(COUNTER_FETCHES, 1);
    return fetch;
}

bool fetch_start(struct worker *worker, const struct fetch_order *order)
{
    struct fetch *fetch = fetch_new(worker, order);
    if (order->purpose == FETCH_SLICES) {
        fill_expect(fetch->fill, &order->object->parts.version, order->slices);
        count(COUNTER_SLICE_FETCHES);
    }
    if (order->purpose != FETCH_RELAY &&
        !fill_table_add(fetch->cache->fills, fetch->fill, selector_id(order->selector),
                        order->joinable)) {
        end(fetch);
        return false;
    }
    fetch->is_errand = order->is_errand;
    fetch->done = order->done;
    fetch->context = order->context;
    if (order->reader)
        fill_attach(fetch->fill, order->reader, order->wakeup, order->slices.start);
    fetch_continue(fetch, fetch_seeks_object(fetch) ? FETCH_CHECK_MEMORY : FETCH_CHOOSE_SOURCE);
    return true;
}

void fetches_abandon(struct worker *worker)
{
    for (struct fetch *fetch = LIST_FIRST(&worker->fetches), *next; fetch; fetch = next) {
        next = LIST_NEXT(fetch, link);
        abandon(fetch);
    }
}
