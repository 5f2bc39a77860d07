/* Writes and sends the request that goes to a peer or the origin. */
#include "proxy/fetch/state.h"

#include "base/clock.h"
#include "proxy/http/fields.h"
#include "proxy/http/url.h"

#include <inttypes.h>

/* A sibling is on the same site, and answers from what it holds. */
#define SIBLING_CONNECT_MS 500
#define SIBLING_SILENCE_MS 2000
/* Lets a parent's own timeout, and its account of what failed, come first. */
#define PARENT_GRACE_MS 2000

#define VALIDATOR_FIELDS (FIELD_BIT(FIELD_IF_NONE_MATCH) | FIELD_BIT(FIELD_IF_MODIFIED_SINCE))
#define RANGE_FIELDS (FIELD_BIT(FIELD_RANGE) | FIELD_BIT(FIELD_IF_RANGE))
#define DIRECTIVE_FIELDS (FIELD_BIT(FIELD_CACHE_CONTROL) | FIELD_BIT(FIELD_PRAGMA))
#define CREDENTIAL_FIELDS (FIELD_BIT(FIELD_AUTHORIZATION) | FIELD_BIT(FIELD_COOKIE))

/* Each add_ function writes fields of ours, and returns the client's fields that they replace. */

static uint64_t add_validators(struct fetch *fetch, struct text *out)
{
    const struct validators *validators = fetch->known ? &fetch->known->validators : NULL;
    fetch->conditional = validators && (validators->etag.len || validators->last_modified.len);
    if (!fetch->conditional)
        return fetch->purpose == FETCH_REFRESH || fetch->tier == TIER_SIBLING ? VALIDATOR_FIELDS
                                                                              : 0;
    if (validators->etag.len)
        http_add_field(out, SPAN("If-None-Match"), validators->etag);
    if (validators->last_modified.len)
        http_add_field(out, SPAN("If-Modified-Since"), validators->last_modified);
    return VALIDATOR_FIELDS;
}

static uint64_t add_widened_range(struct fetch *fetch, struct text *out)
{
    if (fetch->purpose != FETCH_OBJECT || fetch->ask.head.method != METHOD_GET)
        return RANGE_FIELDS;
    struct range_spec specs[HTTP_MAX_RANGES];
    fetch->widened = http_parse_ranges(&fetch->ask.head, specs) == 1;
    if (!fetch->widened)
        return 0;
    struct range_spec wide = fetch->client_range = specs[0];
    if (wide.suffix) {
        /* Wherever the end is, this much more reaches back to a slice's start. */
        if (wide.first > 0 && wide.first < INT64_MAX - SLICE_SIZE)
            wide.first += SLICE_SIZE - 1;
    } else {
        wide.first -= wide.first % SLICE_SIZE;
        if (wide.last != RANGE_OPEN)
            wide.last |= SLICE_SIZE - 1;
    }
    http_add_range(out, wide);
    return FIELD_BIT(FIELD_RANGE);
}

/* With no If-Range: it would let a 206 leave out the validator that we have to compare, and some
 * origins ignore it. */
static uint64_t add_slice_range(const struct fetch *fetch, struct text *out)
{
    if (!fetch->whole_only)
        http_add_range(
            out, (struct range_spec){.first = fetch->slices.start, .last = fetch->slices.end - 1});
    bool elsewhere = !url_same_origin(fetch_url(fetch), text_span(&fetch->ask.url));
    return RANGE_FIELDS | VALIDATOR_FIELDS | DIRECTIVE_FIELDS | (elsewhere ? CREDENTIAL_FIELDS : 0);
}

static uint64_t add_relay_fields(const struct fetch *fetch, struct text *out)
{
    const struct http_head *request = &fetch->ask.head;
    if (!fetch->upload && request->method != METHOD_CONNECT &&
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
    if (fetch->purpose == FETCH_RELAY)
        return add_relay_fields(fetch, out);
    if (fetch->purpose == FETCH_SLICES)
        return add_slice_range(fetch, out);
    if (fetch->published) /* the body once more, after a sibling broke off */
        return RANGE_FIELDS | VALIDATOR_FIELDS;
    if (fetch->purpose == FETCH_REFRESH && fetch->known && fetch->tier == TIER_PARENT)
        text_format(out, "Cache-Control: max-age=%" PRId64 "\r\n",
                    fetch->known->freshness.lifetime_s);
    return add_validators(fetch, out) | add_widened_range(fetch, out);
}

static void write_head(struct fetch *fetch, const struct url *url, struct text *out)
{
    const struct http_head *request = &fetch->ask.head;
    text_add(out, request->method_name);
    text_add_char(out, ' ');
    text_add(out, fetch->tier == TIER_ORIGIN ? url->path : fetch_url(fetch));
    text_add(out, SPAN(" HTTP/1.1\r\n"));
    http_add_field(out, SPAN("Host"), url->authority);
    uint64_t replaced = add_purpose_fields(fetch, out);
    http_copy_fields(out, request, replaced | FIELD_BIT(FIELD_HOST) | FIELD_BIT(FIELD_EXPECT));
    if (fetch->tier == TIER_SIBLING)
        text_add(out, SPAN("Cache-Control: only-if-cached\r\n"));
    text_add(out, text_span(&fetch->worker->shared.identity->via_field));
}

static struct hop hop_to_peer(const struct fetch *fetch, struct peer *peer)
{
    const struct config *config = fetch->settings->config;
    bool sibling = fetch->tier == TIER_SIBLING;
    return (struct hop){
        .host = span_of(peer->host),
        .port = peer->port,
        .keyed = peer->keyed,
        .trusted = true,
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
        .trusted = fetch->trusts_origin && !fetch->redirect.len,
    };
}

struct span fetch_url(const struct fetch *fetch)
{
    return text_span(fetch->redirect.len ? &fetch->redirect : &fetch->ask.url);
}

void fetch_send_request(struct fetch *fetch, struct peer *peer)
{
    const struct http_head *request = &fetch->ask.head;
    struct url url;
    if (request->method == METHOD_CONNECT)
        url_parse_authority(fetch_url(fetch), &url);
    else
        url = url_split(fetch_url(fetch));
    struct text head = {0};
    if (peer || request->method != METHOD_CONNECT)
        write_head(fetch, &url, &head);
    struct exchange_request exchange = {
        .hop = peer ? hop_to_peer(fetch, peer) : hop_to_origin(fetch, &url),
        .method = request->method,
        .upgrade = fetch->purpose == FETCH_RELAY && http_wants_upgrade(request),
        .head = text_span(&head),
        .upload = fetch->upload,
    };
    fetch->asked_ms = clock_steady_ms();
    fetch->exchange =
        exchange_start(fetch->worker->upstreams, &exchange, &fetch_exchange_events, fetch);
    text_free(&head);
}
