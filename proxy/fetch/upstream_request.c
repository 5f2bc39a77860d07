/* Writes and sends the request that goes to a peer or the origin. */
#include "proxy/fetch/gate.h"

#include "base/clock.h"
#include "proxy/core/hierarchy.h"
#include "proxy/fetch/widening.h"
#include "proxy/http/url.h"
#include "proxy/http/vary.h"

#include <inttypes.h>

/* A sibling is on the same site, and answers from what it holds. */
#define SIBLING_CONNECT_MS 500
#define SIBLING_SILENCE_MS 2000
/* Lets a parent's own timeout, and its account of what failed, come first. */
#define PARENT_GRACE_MS 2000

#define RANGE_FIELDS (FIELD_BIT(FIELD_RANGE) | FIELD_BIT(FIELD_IF_RANGE))
#define DIRECTIVE_FIELDS (FIELD_BIT(FIELD_CACHE_CONTROL) | FIELD_BIT(FIELD_PRAGMA))

/* Each add_ function writes fields of ours, and returns the client's fields that they replace. */

static uint64_t add_validators(struct fetch *fetch, struct text *out)
{
    const struct object *known = fetch->known.object;
    bool wants_no_copy = fetch->ask.directives.no_cache && fetch->ask.directives.no_store;
    const struct validators *validators =
        known && known->status < 300 && !wants_no_copy ? &known->validators : NULL;
    fetch->attempt.conditional =
        validators && (validators->etag.len || validators->last_modified.len);
    if (!fetch->attempt.conditional)
        return fetch->terms.purpose == FETCH_REFRESH || fetch->attempt.server == SERVER_SIBLING
                   ? FIELDS_OF_VALIDATION
                   : 0;
    if (validators->etag.len)
        http_add_field(out, SPAN("If-None-Match"), validators->etag);
    /* Different users' pages often have one date. */
    if (validators->last_modified.len && (known->freshness.is_anonymous || !validators->etag.len))
        http_add_field(out, SPAN("If-Modified-Since"), validators->last_modified);
    return FIELDS_OF_VALIDATION;
}

static uint64_t add_widened_range(struct fetch *fetch, struct text *out)
{
    struct attempt *attempt = &fetch->attempt;
    if (fetch->terms.purpose != FETCH_OBJECT || fetch->ask.head->method != METHOD_GET ||
        fetch->retries.range_choice == CHOICE_NONE) {
        attempt->range_form = RANGE_NONE;
        return RANGE_FIELDS;
    }
    struct range_spec specs[HTTP_MAX_RANGES];
    size_t count = http_parse_ranges(fetch->ask.head, specs);
    if (!fetch->terms.may_store || !widen_ranges(specs, count, &attempt->range))
        return 0;
    if (count == 1 && specs->first == attempt->range.first && specs->last == attempt->range.last) {
        attempt->range_form = RANGE_ALIGNED;
        return 0;
    }
    if (fetch->retries.range_choice != CHOICE_OURS ||
        (count == 1 &&
         url_is_marked(&fetch->cache->exact_ranges, fetch->selector.url_id, attempt->asked_ms)))
        return 0;
    attempt->range_form = RANGE_WIDENED;
    http_add_range(out, attempt->range);
    return FIELD_BIT(FIELD_RANGE);
}

/* A copy whose credentials nobody recorded is anonymous once the origin confirms it to us. A cache
 * that does not tell such things could confirm it from a copy of the same kind for ever. */
static void add_age_limit(struct fetch *fetch, struct text *out)
{
    const struct object *known = fetch->known.object;
    enum server server = fetch->attempt.server;
    if (!known || server == SERVER_SIBLING || server == SERVER_ORIGIN)
        return;
    if (known->parts.fetched_with == CREDENTIALS_UNKNOWN &&
        fetch->terms.credentials == CREDENTIALS_NONE && !known->freshness.is_index) {
        fetch->attempt.bypasses_copies = true;
        text_add(out, SPAN("Cache-Control: max-age=0\r\n"));
    } else if (fetch->terms.purpose == FETCH_REFRESH) {
        text_format(out, "Cache-Control: max-age=%" PRId64 "\r\n", known->freshness.lifetime_s);
    }
}

/* It may be the only range that the client's URL or token is signed for. */
static bool is_own_range_enough(const struct fetch *fetch)
{
    const struct object *object = fetch->representation;
    struct range_spec specs[HTTP_MAX_RANGES];
    struct extent own[HTTP_MAX_RANGES];
    return object->is_relayed || fetch->retries.own_range_worked ||
           (object_allows_ranges(object) && http_parse_ranges(fetch->ask.head, specs) == 1 &&
            http_resolve_ranges(specs, 1, object->parts.length, own) &&
            own->start <= fetch->ingest.offset && own->end >= fetch->ingest.extent.end);
}

/* With no If-Range: it would let a 206 leave out the validator that we have to compare, and some
 * origins ignore it. */
static uint64_t add_range_of_rest(struct fetch *fetch, struct text *out)
{
    const struct ingest *ingest = &fetch->ingest;
    struct attempt *attempt = &fetch->attempt;
    bool by_validator = gate_proof(fetch) == PROOF_VALIDATOR;
    if (by_validator && fetch->retries.range_choice == CHOICE_OURS) {
        uint64_t end = ingest->extent.end;
        attempt->range_form = RANGE_REST;
        attempt->range = (struct range_spec){.first = MIN(ingest->offset, end - 1),
                                             .last = end == LENGTH_UNKNOWN ? RANGE_OPEN : end - 1};
        http_add_range(out, attempt->range);
        return RANGE_FIELDS;
    }
    if ((fetch->retries.range_choice < CHOICE_NONE || fetch->representation->opaque_form) &&
        is_own_range_enough(fetch))
        return 0;
    attempt->range_form = RANGE_NONE;
    return RANGE_FIELDS;
}

/* Asks in the way that is most likely to get the same representation. */
static uint64_t add_fields_for_rest(struct fetch *fetch, struct text *out)
{
    const struct object *object = fetch->representation;
    struct attempt *attempt = &fetch->attempt;
    uint64_t replaced = add_range_of_rest(fetch, out) | FIELDS_OF_VALIDATION | DIRECTIVE_FIELDS;
    bool varies = http_varies_on(bytes_span(object->vary_names), SPAN("Accept-Encoding"));
    if (!object->coding.len && (!varies || fetch->retries.avoid_copies)) {
        text_add(out, SPAN("Accept-Encoding: identity\r\n"));
        replaced |= FIELD_BIT(FIELD_ACCEPT_ENCODING);
    }
    /* A client that has part of the public file cannot be given the rest of a private one. */
    attempt->is_anonymous = (object->freshness.is_anonymous && fetch_is_committed(fetch)) ||
                            !url_same_origin(fetch_url(fetch), text_span(&fetch->ask.url));
    attempt->omits_authorization =
        object->parts.fetched_with == CREDENTIALS_COOKIE && fetch_is_committed(fetch);
    if (attempt->omits_authorization)
        replaced |= FIELD_BIT(FIELD_AUTHORIZATION);
    attempt->bypasses_copies =
        attempt->server != SERVER_ORIGIN && (fetch->retries.avoid_copies || object->is_relayed);
    if (attempt->server != SERVER_ORIGIN && fetch_is_committed(fetch))
        resuming_mark_add(out);
    /* With no-cache alone, a 304 may confirm the cache's copy of another coding again and again. */
    bool wants_no_copy = object->is_relayed || fetch->retries.fruitless > 2;
    /* With no-store, the peer passes on the origin's framing. Without, it may build its own. */
    if (gate_may_be_peers_multipart(object))
        wants_no_copy = fetch->retries.fruitless % 2;
    if (attempt->bypasses_copies)
        text_format(out, "Cache-Control: no-cache%s\r\n", wants_no_copy ? ", no-store" : "");
    return replaced;
}

static uint64_t add_relay_fields(const struct fetch *fetch, struct text *out)
{
    const struct http_head *request = fetch->ask.head;
    if (!fetch->terms.upload && request->method != METHOD_CONNECT &&
        http_has(request, FIELD_CONTENT_LENGTH))
        text_add(out, SPAN("Content-Length: 0\r\n"));
    if (http_wants_upgrade(request)) {
        text_add(out, SPAN("Connection: upgrade\r\n"));
        struct member_walk walk = {.head = request, .id = FIELD_UPGRADE};
        for (struct span protocol; http_next_member(&walk, &protocol);)
            http_add_field(out, SPAN("Upgrade"), protocol);
    }
    uint64_t hops;
    if ((request->method != METHOD_OPTIONS && request->method != METHOD_TRACE) ||
        !span_to_number(http_get(request, FIELD_MAX_FORWARDS), &hops))
        return 0;
    text_format(out, "Max-Forwards: %" PRIu64 "\r\n", hops - 1);
    return FIELD_BIT(FIELD_MAX_FORWARDS);
}

static uint64_t add_purpose_fields(struct fetch *fetch, struct text *out)
{
    if (fetch->stage != STAGE_SEEKING)
        return add_fields_for_rest(fetch, out);
    if (fetch->terms.purpose == FETCH_RELAY)
        return add_relay_fields(fetch, out);
    add_age_limit(fetch, out);
    return add_validators(fetch, out) | add_widened_range(fetch, out);
}

/* A mirror is its origin's front proxy, whose word the origin takes. What is stored for everyone
 * must not depend on a client's. */
static struct field_set withheld_fields(const struct fetch *fetch)
{
    struct field_set set = http_hop_fields(fetch->ask.head);
    if (fetch->terms.is_mirrored || fetch->terms.purpose == FETCH_SLICES)
        http_mark_forwarding(fetch->ask.head, &set);
    if (fetch->attempt.is_anonymous)
        http_mark_credentials(fetch->ask.head, &set);
    return set;
}

static void write_head(struct fetch *fetch, const struct url *url, struct text *out)
{
    const struct http_head *request = fetch->ask.head;
    text_add(out, request->method_name);
    text_add_char(out, ' ');
    text_add(out, fetch->attempt.server == SERVER_ORIGIN ? url->path : fetch_url(fetch));
    text_add(out, SPAN(" HTTP/1.1\r\n"));
    http_add_field(out, SPAN("Host"), url->authority);
    uint64_t replaced = add_purpose_fields(fetch, out);
    struct field_set withheld = withheld_fields(fetch);
    http_copy_fields_but(out, request, replaced | FIELD_BIT(FIELD_HOST) | FIELD_BIT(FIELD_EXPECT),
                         &withheld);
    if (fetch->attempt.server == SERVER_SIBLING)
        text_add(out, SPAN("Cache-Control: only-if-cached\r\n"));
    if (fetch->attempt.server == SERVER_OWNER && ask_is_prefetch(&fetch->ask))
        text_add(out, SPAN(PREFETCH_FIELD)); /* it is the owner that crosses the WAN */
    text_add(out, text_span(&fetch->worker->shared.identity->via_field));
}

static struct hop hop_to_peer(const struct fetch *fetch, struct peer *peer)
{
    const struct config *config = fetch->settings->config;
    bool sibling = fetch->attempt.server == SERVER_SIBLING;
    return (struct hop){
        .host = span_of(peer->host),
        .port = peer->port,
        .keyed = peer->keyed,
        .trusted = true,
        .is_proxy = true,
        .connect_ms = sibling ? SIBLING_CONNECT_MS : 0,
        .silence_ms = sibling
                          ? SIBLING_SILENCE_MS
                          : config->connect_timeout + config->upstream_timeout + PARENT_GRACE_MS,
        .unresponsive = &peer->unresponsive,
        .handshake_failure = &peer->handshake_failure,
    };
}

static struct hop hop_to_origin(const struct fetch *fetch, const struct url *url)
{
    return (struct hop){
        .host = url->host,
        .port = url->port,
        .secure = url->secure,
        .trusted = fetch->terms.is_mirrored && !fetch->attempt.redirect.len &&
                   !url_has_dot_segment(url->path),
    };
}

struct span fetch_url(const struct fetch *fetch)
{
    return text_span(fetch->attempt.redirect.len ? &fetch->attempt.redirect : &fetch->ask.url);
}

void fetch_send_request(struct fetch *fetch, enum server server, struct peer *peer)
{
    struct attempt *attempt = &fetch->attempt;
    *attempt = (struct attempt){
        .server = server, .asked_ms = clock_steady_ms(), .redirect = attempt->redirect};
    const struct http_head *request = fetch->ask.head;
    struct url url;
    if (request->method == METHOD_CONNECT)
        url_parse_authority(fetch_url(fetch), &url);
    else
        url = url_split(fetch_url(fetch));
    struct text head = {0};
    if (peer || request->method != METHOD_CONNECT)
        write_head(fetch, &url, &head);
    if (peer && peer->keyed)
        rate_field_add(&head, peer->link_rate);
    struct exchange_request exchange = {
        .hop = peer ? hop_to_peer(fetch, peer) : hop_to_origin(fetch, &url),
        .method = request->method,
        .upgrade = fetch->terms.purpose == FETCH_RELAY && http_wants_upgrade(request),
        .head = text_span(&head),
        .upload = fetch->terms.upload,
    };
    int64_t short_patience_ms = server == SERVER_SIBLING ? 0 : fetch_short_patience_ms(fetch);
    if (short_patience_ms)
        exchange.hop.silence_ms = short_patience_ms;
    fetch->fill->silent_since_ms = attempt->asked_ms;
    atomic_store(&fetch->fill->routed, server == SERVER_OWNER);
    attempt->exchange =
        exchange_start(fetch->worker->upstreams, &exchange, &fetch_exchange_events, fetch);
    fetch_throttle(fetch);
    text_free(&head);
}
