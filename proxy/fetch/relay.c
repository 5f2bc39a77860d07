/* Passes on a response that is not stored, as the answer to what the client itself asked. */
#include "proxy/fetch/gate.h"

#include "base/clock.h"
#include "proxy/http/date.h"
#include "proxy/http/syntax.h"

/* The client's own range, if it has just one, and the answer to the widened range holds all of it.
 */
static bool find_own_range(const struct fetch *fetch, const struct http_head *response,
                           const struct payload *payload, struct extent *own)
{
    struct range_spec specs[HTTP_MAX_RANGES];
    struct extent extents[HTTP_MAX_RANGES];
    struct validators validators = http_validators(response, clock_wall_ms() / 1000);
    if ((response->status != 200 && response->status != 206) || payload->total == LENGTH_UNKNOWN ||
        http_parse_ranges(fetch->ask.head, specs) != 1 ||
        !http_resolve_ranges(specs, 1, payload->total, extents) ||
        (response->status == 200 && !http_if_range_holds(fetch->ask.head, &validators)))
        return false;
    *own = extents[0];
    return payload->extent.start <= own->start && own->end <= payload->extent.end;
}

bool fetch_can_relay(const struct fetch *fetch, const struct http_head *response, uint64_t length)
{
    struct payload payload;
    struct extent own;
    return fetch->attempt.range_form != RANGE_WIDENED || response->status == 304 ||
           (gate_read_payload(fetch, response, length, &payload) &&
            find_own_range(fetch, response, &payload, &own));
}

/* A client of an endless response expects to reconnect by itself, and to get what is new. */
static bool is_repeatable(const struct fetch *fetch, const struct http_head *response)
{
    struct span type = http_get(response, FIELD_CONTENT_TYPE);
    return fetch->ask.head->method == METHOD_GET && !fetch->terms.upload &&
           (response->status == 200 || response->status == 206) &&
           !take_nocase(&type, SPAN("text/event-stream")) &&
           !take_nocase(&type, SPAN("multipart/x-mixed-replace"));
}

static void prepare_to_resume(struct fetch *fetch, const struct http_head *response, uint64_t total,
                              bool is_plain)
{
    struct outcome *outcome = &fetch->fill->outcome;
    struct object *object = total && is_repeatable(fetch, response)
                                ? fetch_describe(fetch, response, total, NULL)
                                : NULL;
    if (!object)
        return;
    object->is_relayed = true;
    object->opaque_form = is_plain ? 0 : gate_opaque_form(response);
    if (!object_allows_ranges(object))
        fetch->ingest.taken = prefix_digest_new(outcome->body.start);
    fetch->retries = (struct retries){.offset = outcome->body.start};
    fetch->representation = object;
    outcome->object = object_hold(object);
}

static void write_narrowed_head(struct outcome *outcome, const struct http_head *response,
                                uint64_t total)
{
    outcome->status = 206;
    http_add_status_line(&outcome->text, 206, SPAN(""));
    http_copy_fields(&outcome->text, response, FIELD_BIT(FIELD_CACHE_STATUS) | FIELDS_OF_PART);
    http_add_content_range(&outcome->text, outcome->body, total);
}

enum fetch_step fetch_relay(struct fetch *fetch, const struct http_head *response, uint64_t length)
{
    struct outcome *outcome = &fetch->fill->outcome;
    struct payload payload;
    bool is_plain = length > 0 && gate_read_payload(fetch, response, length, &payload);
    if (!is_plain)
        payload = (struct payload){.extent = {0, length}, .total = length};
    fetch_note_upstream(fetch, response);
    if (is_plain && fetch->attempt.range_form == RANGE_WIDENED &&
        find_own_range(fetch, response, &payload, &outcome->body)) {
        write_narrowed_head(outcome, response, payload.total);
    } else {
        outcome->body = payload.extent;
        http_add_status_line(&outcome->text, response->status, response->reason);
        http_copy_fields(&outcome->text, response, FIELD_BIT(FIELD_CACHE_STATUS));
    }
    if (!http_has(response, FIELD_DATE))
        http_add_date_field(&outcome->text, clock_wall_ms() / 1000);
    outcome->declared_length = http_declared_length(response);
    outcome->fetched_with = gate_fetched_with(fetch, response);
    text_add(&outcome->content_type, http_get(response, FIELD_CONTENT_TYPE));
    prepare_to_resume(fetch, response, payload.total, is_plain);
    ingest_begin(&fetch->ingest, fetch->fill, outcome->body);
    ingest_receive(&fetch->ingest, payload.extent, payload.total, length != LENGTH_UNKNOWN);
    fetch_publish(fetch, OUTCOME_RELAY);
    return FETCH_WAIT;
}
