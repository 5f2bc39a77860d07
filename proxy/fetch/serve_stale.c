/* Serves a stale copy in place of a failure. A package index is served only if it still agrees with
 * the cached file that signs it, or a client would take the pair for tampering. */
#include "proxy/fetch/state.h"

#include "base/clock.h"
#include "proxy/http/date.h"
#include "proxy/http/stored_head.h"
#include "proxy/policy/signatures.h"
#include "proxy/purge/log.h"
#include "proxy/storage/memory_tier.h"
#include "proxy/storage/object_record.h"

static bool was_modified_after(const struct http_head *head, const struct http_head *other)
{
    int64_t now_s = clock_wall_ms() / 1000;
    int64_t modified_s = http_get_date(head, FIELD_LAST_MODIFIED, now_s);
    return modified_s != DATE_NONE && modified_s > http_get_date(other, FIELD_DATE, now_s);
}

/* Clients ask for the signature first, so an index is normally the later of the two. */
static bool contradict(const struct object_parts *index, const struct object_parts *signature)
{
    bool index_is_older = signature->previous_ms && index->asked_ms < signature->since_ms;
    bool index_is_newer = index->previous_ms && index->previous_ms >= signature->since_ms &&
                          signature->asked_ms < index->since_ms;
    struct http_head index_head;
    struct http_head signature_head;
    return index_is_older || index_is_newer ||
           !stored_head_parse(bytes_span(index->head), &index_head) ||
           !stored_head_parse(bytes_span(signature->head), &signature_head) ||
           was_modified_after(&signature_head, &index_head) ||
           was_modified_after(&index_head, &signature_head);
}

static bool name_signature(const struct fetch *fetch, struct text *key)
{
    return signature_of_index(ask_key(&fetch->ask), fetch->known.signatures_tried, key);
}

/* `candidate` is NULL if the one that was tried is not cached. */
static enum fetch_step judge_candidate(struct fetch *fetch, const struct object_parts *candidate)
{
    struct known *known = &fetch->known;
    struct text key = {0};
    known->is_signature_checked = !name_signature(fetch, &key);
    if (candidate && span_equal(bytes_span(candidate->key), text_span(&key)) &&
        span_starts_with(bytes_span(candidate->head), SPAN("HTTP/1.1 200"))) {
        known->is_signature_checked = true;
        known->contradicts_signature = contradict(&known->object->parts, candidate);
    }
    known->signatures_tried++;
    text_free(&key);
    return FETCH_CHOOSE_SOURCE;
}

/* This runs before upstream is asked, since a failure cannot wait for a disk. */
enum fetch_step fetch_read_signature(struct fetch *fetch)
{
    struct cache *cache = fetch->cache;
    struct text key = {0};
    bool is_signed = name_signature(fetch, &key);
    uint64_t id = url_id(text_span(&key));
    text_free(&key);
    struct object *object = is_signed ? memory_get_object(cache->memory, id, false) : NULL;
    if (is_signed && !object && cache->disks.count &&
        fetch_start_read(fetch, &cache->disks.source, id, FETCH_JUDGE_SIGNATURE))
        return FETCH_WAIT;
    enum fetch_step step = judge_candidate(fetch, object ? &object->parts : NULL);
    object_release(object);
    return step;
}

enum fetch_step fetch_judge_signature(struct fetch *fetch)
{
    struct record_read *read = &fetch->route.read;
    struct object_parts parts;
    bool found = read->found && object_from_record(&read->record, &parts);
    enum fetch_step step = judge_candidate(fetch, found ? &parts : NULL);
    if (read->found)
        record_release(&read->record);
    read->id = 0;
    return step;
}

/* How stale the copy may be where no directive speaks; negative if this is no failure to hide. */
static int64_t allowance_for(const struct fetch *fetch, unsigned status)
{
    bool is_outage = status == 500 || (status >= 502 && status <= 504);
    if (status == 0 || (fetch->known.object->freshness.is_index && (is_outage || status == 429)))
        return fetch->settings->config->max_stale_when_unreachable / 1000;
    return is_outage ? 0 : -1;
}

bool fetch_serve_stale(struct fetch *fetch, unsigned status)
{
    struct object *known = fetch->known.object;
    if (!fetch_seeks_object(fetch) || !known || fetch->known.contradicts_signature ||
        atomic_load(&fetch->fill->cancelled) || known->parts.leasing ||
        !object_serves_key_of(known, &fetch->ask) ||
        purge_log_judge(fetch->cache->purge_log, known) != PURGE_STATE_CLEAR)
        return false;
    int64_t allowance_s = allowance_for(fetch, status);
    if (allowance_s < 0 ||
        !http_reuse_on_error(&known->freshness, object_age_ms(known, clock_steady_ms()),
                             &fetch->ask.directives, allowance_s))
        return false;
    fetch->fill->outcome.status = status;
    fetch->fill->outcome.tier = TIER_MEMORY;
    fetch_publish_object(fetch, known, PROVENANCE_STALE);
    return true;
}
