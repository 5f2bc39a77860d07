#include "proxy/fetch/gate.h"

#include "base/clock.h"
#include "proxy/core/hierarchy.h"
#include "proxy/http/byteranges.h"
#include "proxy/http/stored_head.h"
#include "proxy/http/vary.h"

/* The one range that was sent upstream, if there was one. */
static bool sent_range(const struct fetch *fetch, struct range_spec *range)
{
    struct range_spec specs[HTTP_MAX_RANGES];
    enum range_form form = fetch->attempt.range_form;
    if (form == RANGE_NONE ||
        (form == RANGE_AS_ASKED && http_parse_ranges(fetch->ask.head, specs) == 0))
        return false;
    *range = form == RANGE_AS_ASKED ? specs[0] : fetch->attempt.range;
    return true;
}

/* Some origins send a part under 200: with Content-Range, or with nothing but its length. */
static bool is_whole(const struct fetch *fetch, const struct http_head *response, uint64_t length)
{
    struct range_spec range;
    struct payload stated;
    if (response->status != 200)
        return true;
    if (http_parse_content_range(response, &stated.extent, &stated.total))
        return stated.extent.start == 0 && stated.extent.end == stated.total &&
               length == stated.total;
    if (!sent_range(fetch, &range))
        return true;
    if (http_has(response, FIELD_CONTENT_RANGE))
        return false;
    if (fetch->representation && fetch->representation->parts.length == length)
        return true;
    /* Otherwise only a length that the range could not have shows that it was ignored. */
    if (!range.suffix && range.first == 0)
        return range.last == RANGE_OPEN || (length != LENGTH_UNKNOWN && length != range.last + 1);
    if (length == LENGTH_UNKNOWN)
        return false;
    return range.suffix ? length != range.first
                        : range.last != RANGE_OPEN && length > range.last - range.first + 1;
}

bool gate_read_payload(const struct fetch *fetch, const struct http_head *response, uint64_t length,
                       struct payload *payload)
{
    *payload = (struct payload){.extent = {0, length}, .total = length};
    if (response->status != 206)
        return is_whole(fetch, response, length);
    if (!http_parse_content_range(response, &payload->extent, &payload->total))
        return false;
    /* A range that is compressed on the fly is no range of the compressed whole. */
    if (length == LENGTH_UNKNOWN)
        return !http_coding(response).len;
    return length == payload->extent.end - payload->extent.start;
}

uint64_t gate_opaque_form(const struct http_head *response)
{
    return (span_hash(http_get(response, FIELD_CONTENT_RANGE)) << 10) + response->status;
}

enum credentials gate_fetched_with(const struct fetch *fetch, const struct http_head *response)
{
    const struct attempt *attempt = &fetch->attempt;
    enum credentials told = CREDENTIALS_UNKNOWN;
    bool tells = attempt->server != SERVER_ORIGIN && fetched_field_of(response, &told);
    if (told != CREDENTIALS_UNKNOWN)
        return told;
    if (fetch_has_sent_credentials(fetch))
        return attempt->omits_authorization ? CREDENTIALS_COOKIE : fetch->terms.credentials;
    bool is_first_hand = attempt->server == SERVER_ORIGIN || attempt->bypasses_copies ||
                         (attempt->server != SERVER_SIBLING && !http_has(response, FIELD_AGE));
    return is_first_hand && !tells ? CREDENTIALS_NONE : CREDENTIALS_UNKNOWN;
}

bool gate_admits_response(const struct fetch *fetch, const struct http_head *response)
{
    const struct ask *ask = &fetch->ask;
    enum range_form form = fetch->attempt.range_form;
    if (ask->head->method != METHOD_GET || !fetch->terms.may_store)
        return false;
    /* After If-Range, a 206 may leave out the fields that describe the object. */
    if (response->status == 206)
        return (form == RANGE_ALIGNED || form == RANGE_WIDENED) &&
               (!http_has(ask->head, FIELD_IF_RANGE) || http_has(response, FIELD_CONTENT_TYPE));
    if (response->status == 200)
        return true;
    /* A redirect or an error may hold for this range, this one of the key's URLs, or this client
     * alone. The last must not take a good copy away from everyone. */
    struct range_spec range;
    const struct object *known = fetch->known.object;
    bool displaces_success = known && known->status < 300 && http_refuses_client(response->status);
    return !sent_range(fetch, &range) && !ask->shared_key.len && !displaces_success &&
           (fetch->terms.is_background || !fetch_concerns_lease(fetch));
}

bool gate_admits_object(const struct fetch *fetch, struct object *object)
{
    if (!object->storable ||
        (fetch->ask.shared_key.len && object->parts.fetched_with > CREDENTIALS_NONE))
        return false;
    /* A sibling cannot ask the origin for us, so only a copy that we would serve will do. */
    return fetch->attempt.server != SERVER_SIBLING || fetch_may_use(fetch, object);
}

/* A purge is how an origin says that the bytes have changed, perhaps under the same validator. */
enum proof gate_proof(const struct fetch *fetch)
{
    struct object *object = fetch->representation;
    if (!object)
        return PROOF_NONE;
    if (object_allows_ranges(object) && !fetch_is_overtaken_by_purge(fetch))
        return PROOF_VALIDATOR;
    return fetch->ingest.taken ? PROOF_PREFIX : PROOF_NONE;
}

bool gate_may_be_peers_multipart(const struct object *object)
{
    struct http_head head;
    return object->opaque_form && byteranges_boundary(object->content_type).len &&
           stored_head_parse(bytes_span(object->parts.head), &head) && comes_from_spirula(&head);
}

/* What one client was given for itself continues only with another such response. Otherwise a
 * public file of the same date and length could pass for it, and the reverse. */
static bool is_shared_alike(const struct fetch *fetch, const struct http_head *response)
{
    const struct object *object = fetch->representation;
    enum credentials fetched_with = gate_fetched_with(fetch, response);
    struct freshness_rules rules = fetch_rules_for(fetch, object->parts.leasing);
    struct freshness freshness;
    bool storable =
        http_is_storable(response, fetched_with, &rules, clock_wall_ms() / 1000, &freshness);
    bool has_credentials = fetched_with > CREDENTIALS_NONE;
    bool had_credentials = object->parts.fetched_with > CREDENTIALS_NONE;
    /* A shared copy may have been fetched with another client's cookie, which we cannot send. */
    if (object->is_relayed)
        return storable == object->storable &&
               (has_credentials == had_credentials || (storable && !has_credentials));
    return storable &&
           !(has_credentials && fetch->terms.purpose == FETCH_SLICES && fetch->ask.shared_key.len);
}

static bool has_same_type(const struct object *object, const struct http_head *response)
{
    struct span type = http_get(response, FIELD_CONTENT_TYPE);
    size_t boundary_size = object->opaque_form ? byteranges_boundary(object->content_type).len : 0;
    if (boundary_size)
        return boundary_size == byteranges_boundary(type).len;
    return !type.len || span_equal_nocase(type, object->content_type);
}

/* The request selects the object's variant, so at the origin only a further name in Vary could mean
 * another. A cache selects its copy by that copy's own Vary, so there a missing name could too. */
static bool is_same_variant(const struct fetch *fetch, const struct http_head *response)
{
    const struct object *object = fetch->representation;
    if (!span_equal_nocase(http_coding(response), object->coding) ||
        !has_same_type(object, response))
        return false;
    struct span names = bytes_span(object->vary_names);
    struct member_walk walk = {.head = response, .id = FIELD_VARY};
    for (struct span name; http_next_member(&walk, &name);)
        if (!span_equal_nocase(name, SPAN("Accept-Encoding")) && !http_varies_on(names, name))
            return false;
    bool may_be_copy = fetch->attempt.server != SERVER_ORIGIN && !fetch->attempt.bypasses_copies;
    while (may_be_copy && names.len) {
        struct span name = span_cut(&names, ',');
        if (!span_equal_nocase(name, SPAN("Accept-Encoding")) &&
            !http_has_token(response, FIELD_VARY, name))
            return false;
    }
    return true;
}

/* An equal start makes the client's body the new one, under the head that it already has. */
static bool fits_sent_head(const struct object *object, const struct http_head *response)
{
    struct http_head stored;
    return stored_head_parse(bytes_span(object->parts.head), &stored) &&
           stored_head_describes(&stored, response);
}

static enum part_verdict compare_versions(const struct fetch *fetch,
                                          const struct http_head *response, uint64_t total)
{
    const struct object *object = fetch->representation;
    const struct validators *ours = &object->validators;
    struct validators theirs = http_validators(response, clock_wall_ms() / 1000);
    uint64_t length = object->parts.length;
    if (total != LENGTH_UNKNOWN &&
        (length == LENGTH_UNKNOWN ? total < fetch->ingest.offset : total != length))
        return PART_CHANGED;
    if (http_validators_match(ours, &theirs))
        return PART_JOINS;
    if (!theirs.etag.len && !theirs.last_modified.len)
        return PART_UNCLEAR;
    bool has_other_date = ours->last_modified.len && theirs.last_modified.len &&
                          !span_equal(ours->last_modified, theirs.last_modified);
    return has_other_date ? PART_CHANGED : PART_OTHER_TAG;
}

static bool brings_next_byte(const struct fetch *fetch, enum proof proof,
                             const struct payload *payload)
{
    const struct ingest *ingest = &fetch->ingest;
    uint64_t length = fetch->representation->parts.length;
    /* A length that only the body's end will show has to be seen before any of it is stored. */
    if (payload->total == LENGTH_UNKNOWN && length != LENGTH_UNKNOWN &&
        (proof != PROOF_PREFIX || ingest->extent.end != length))
        return false;
    uint64_t first =
        proof == PROOF_PREFIX ? prefix_digest_extent(ingest->taken).start : ingest->offset;
    /* If only the end of the last response was lost, this one just has to reach as far. */
    uint64_t least_end = MIN(ingest->offset + 1, ingest->extent.end);
    return payload->extent.start <= first &&
           (payload->extent.end >= least_end || payload->extent.end == payload->total);
}

/* Like gate_read_payload, with what the first response has told. */
static bool read_later_payload(const struct fetch *fetch, const struct http_head *response,
                               uint64_t length, struct payload *payload)
{
    const struct object *object = fetch->representation;
    if (object->opaque_form) {
        *payload = (struct payload){.extent = {0, length}, .total = length};
        return object->opaque_form == gate_opaque_form(response);
    }
    bool is_part = response->status == 206;
    if (!gate_read_payload(fetch, response, length, payload)) {
        payload->total = LENGTH_UNKNOWN;
        if (!is_part || !http_parse_range_without_total(response, &payload->extent) ||
            length != payload->extent.end - payload->extent.start)
            return false;
    }
    /* A strong validator vouches for a response that states no length, enough to finish with.
     * Without one, the ingest has to see the body end where the first one did. */
    uint64_t total = object->parts.length;
    uint64_t end = payload->extent.end == LENGTH_UNKNOWN ? total : payload->extent.end;
    if (payload->total == LENGTH_UNKNOWN && total != LENGTH_UNKNOWN && end <= total &&
        fetch_is_committed(fetch) &&
        (gate_proof(fetch) == PROOF_VALIDATOR || (!is_part && fetch->ingest.extent.end < total)))
        *payload = (struct payload){{payload->extent.start, end}, total, true};
    return !is_part || payload->total != LENGTH_UNKNOWN;
}

enum part_verdict gate_judge_part(const struct fetch *fetch, const struct http_head *response,
                                  uint64_t length, struct payload *payload)
{
    const struct object *object = fetch->representation;
    enum proof proof = gate_proof(fetch);
    unsigned status = response->status;
    if (status != object->status && !(status == 206 && object->status == 200)) {
        bool is_gone = (status == 404 || status == 410) && !fetch_has_sent_credentials(fetch) &&
                       !fetch->attempt.redirect.len &&
                       object->parts.fetched_with <= CREDENTIALS_NONE;
        return is_gone ? PART_CHANGED : PART_REFUSED;
    }
    if (proof == PROOF_NONE || !is_same_variant(fetch, response) ||
        !is_shared_alike(fetch, response))
        return PART_OTHER;
    if (proof == PROOF_PREFIX && !fits_sent_head(object, response))
        return PART_CHANGED;
    if (!read_later_payload(fetch, response, length, payload))
        return PART_UNCLEAR;
    enum part_verdict verdict = compare_versions(fetch, response, payload->total);
    return verdict == PART_JOINS && !brings_next_byte(fetch, proof, payload) ? PART_UNCLEAR
                                                                             : verdict;
}
