/* The input is what a connection brings: a message, perhaps followed by a 304 that updates it. */
#include "fuzz.h"
#include "proxy/http/body.h"
#include "proxy/http/byteranges.h"
#include "proxy/http/date.h"
#include "proxy/http/directives.h"
#include "proxy/http/freshness.h"
#include "proxy/http/range.h"
#include "proxy/http/stored_head.h"
#include "proxy/http/url.h"
#include "proxy/http/validators.h"
#include "proxy/http/vary.h"

#define NOW_S 1700000000
#define START_OF_YEAR_10000 253402300800

static const char usual_request[] = "GET / HTTP/1.1\r\nHost: h\r\nAccept-Encoding: gzip\r\n\r\n";
static const char usual_response[] = "HTTP/1.1 200 OK\r\nETag: \"a\"\r\n"
                                     "Last-Modified: Sun, 06 Nov 1994 08:49:37 GMT\r\n"
                                     "Vary: Accept-Encoding, Accept-Language, Cookie\r\n\r\n";

static size_t size_of_head(struct span input)
{
    size_t size = http_head_size(input, &(size_t){0});
    size_t scanned = 0, trickled = 0;
    for (size_t arrived = 0; arrived <= input.len && !trickled; arrived++)
        trickled = http_head_size((struct span){input.at, arrived}, &scanned);
    assert(size == trickled && size <= input.len);
    return size;
}

static void check_normalised(struct span url)
{
    struct text again = {0};
    assert(!url_normalise(url, &again) && span_equal(text_span(&again), url));
    struct url parts = url_split(url);
    assert(parts.host.len > 0 && lies_within(parts.host, url) && parts.port > 0);
    assert(span_starts_with(parts.path, SPAN("/")) && span_ends_with(url, parts.path));
    text_free(&again);
}

static void check_url(struct span text)
{
    struct text url = {0};
    if (!url_normalise(text, &url))
        check_normalised(text_span(&url));
    url.len = 0;
    if (url_resolve(SPAN("http://h/a/b?c"), text, &url))
        check_normalised(text_span(&url));
    struct url tunnel;
    if (url_parse_authority(text, &tunnel))
        assert(lies_within(tunnel.host, text) && tunnel.port > 0);
    url_has_dot_segment(text);
    text_free(&url);
}

static void check_date(struct span text)
{
    int64_t time_s = http_parse_date(text, NOW_S);
    if (time_s == DATE_NONE || time_s >= START_OF_YEAR_10000) /* by a leap second */
        return;
    struct text written = {0};
    http_add_date(&written, time_s);
    assert(http_parse_date(text_span(&written), NOW_S) == time_s);
    text_free(&written);
}

static bool breaks_line(struct span text)
{
    return text.len > 0 && (memchr(text.at, '\r', text.len) || memchr(text.at, '\n', text.len) ||
                            memchr(text.at, '\0', text.len));
}

static void check_fields(const struct http_head *head, struct span text)
{
    assert(lies_within(head->target, text) && !breaks_line(head->target));
    assert(lies_within(head->reason, text) && !breaks_line(head->reason));
    for (size_t i = 0; i < head->field_count; i++) {
        const struct http_field *field = &head->fields[i];
        assert(field->name.len > 0 && lies_within(field->name, text) && !breaks_line(field->name));
        assert(lies_within(field->value, text) && !breaks_line(field->value));
        if (field->id == FIELD_LOCATION)
            check_url(field->value);
        check_date(field->value);
    }
    http_keeps_alive(head);
}

/* What is passed on must not bring the last hop's framing to the next. */
static void check_forwarding(const struct http_head *head)
{
    struct text copy = {0};
    http_add_status_line(&copy, 200, head->reason);
    http_copy_fields(&copy, head, 0);
    struct http_head next;
    assert(stored_head_parse(text_span(&copy), &next) && next.field_count <= head->field_count);
    assert(!http_has(&next, FIELD_CONTENT_LENGTH) && !http_has(&next, FIELD_TRANSFER_ENCODING) &&
           !http_has(&next, FIELD_CONNECTION) && !http_has(&next, FIELD_PROXY_AUTHORIZATION));
    text_free(&copy);
}

/* Returns how much of the input the body took, when that arrives `step` bytes at a time. */
static size_t decode(struct body_decoder *decoder, struct span input, size_t step,
                     struct text *body)
{
    size_t taken = 0;
    while (taken < input.len && !decoder->finished && !decoder->malformed) {
        struct span arrived = {input.at + taken, MIN(step, input.len - taken)}, rest = arrived;
        struct span piece = body_decode(decoder, &rest, step / 2 + 1);
        assert(lies_within(piece, arrived) && rest.len < arrived.len);
        text_add(body, piece);
        taken += arrived.len - rest.len;
    }
    return taken;
}

static void check_body(struct body_decoder whole, struct span input)
{
    struct body_decoder split = whole;
    struct text whole_body = {0}, split_body = {0};
    assert(decode(&whole, input, SIZE_MAX, &whole_body) ==
           decode(&split, input, 1 + input.len % 7, &split_body));
    assert(whole.finished == split.finished && whole.malformed == split.malformed);
    assert(span_equal(text_span(&whole_body), text_span(&split_body)));
    assert(!whole.finished || whole.length == LENGTH_UNKNOWN || whole.length == whole_body.len);
    text_free(&whole_body);
    text_free(&split_body);
}

static void check_ranges(const struct http_head *request, uint64_t length)
{
    struct range_spec specs[HTTP_MAX_RANGES];
    struct extent extents[HTTP_MAX_RANGES];
    size_t count = http_resolve_ranges(specs, http_parse_ranges(request, specs), length, extents);
    for (size_t i = 0; i < count; i++) {
        assert(extents[i].start < extents[i].end && extents[i].end <= length);
        for (size_t j = 0; j < i; j++)
            assert(extents[j].end <= extents[i].start || extents[i].end <= extents[j].start);
    }
}

/* Asks all that the cache asks of a request and a stored response. */
static void check_reuse(const struct http_head *request, const struct http_head *response)
{
    struct freshness_rules rules = {.max_heuristic_s = 86400,
                                    .lifetime_s = SECONDS_UNSET,
                                    .use_cdn_cache_control = response->field_count % 2};
    struct freshness freshness;
    http_is_storable(response, http_credentials(request), &rules, NOW_S, &freshness);
    int64_t age_ms = http_initial_age_ms(response, 10, NOW_S * (int64_t)1000);
    assert(freshness.lifetime_s >= 0 && age_ms >= 0);
    struct request_directives asked = http_request_directives(request);
    if (http_reuse(&freshness, age_ms, &asked) == REUSE_FRESH)
        assert(!asked.no_cache && age_ms < freshness.lifetime_s * 1000);
    http_reuse_on_error(&freshness, age_ms, &asked, 60);

    struct validators validators = http_validators(response, NOW_S);
    assert(http_validators_agree(&validators, &validators));
    http_is_not_modified(request, &validators, NOW_S);
    http_if_range_holds(request, &validators);

    struct text names = {0}, variant = {0};
    http_vary_names(response, &names);
    http_variant(text_span(&names), request, &variant);
    text_free(&names);
    text_free(&variant);
}

static void check_request(const struct http_head *request, struct span rest)
{
    check_url(request->target);
    check_ranges(request, rest.len);
    check_ranges(request, INT64_MAX);
    http_wants_upgrade(request);
    struct body_decoder decoder;
    if (!body_of_request(request, &decoder))
        check_body(decoder, rest);
    struct http_head response;
    assert(!http_parse_response(span_of(usual_response), &response));
    check_reuse(request, &response);
}

static void check_shareable(const struct http_head *stored)
{
    assert(!http_has(stored, FIELD_SET_COOKIE) && !http_has(stored, FIELD_AGE));
    assert(http_get_date(stored, FIELD_DATE, NOW_S) != DATE_NONE);
    struct http_head request;
    assert(!http_parse_request(span_of(usual_request), &request));
    check_reuse(&request, stored);
}

static void check_update(const struct http_head *stored, struct span text)
{
    struct http_head update, merged;
    if (http_parse_response(text, &update))
        return;
    struct text shared = {0}, personal = {0};
    stored_head_merge(stored, &update, NOW_S, &shared, &personal);
    if (stored_head_parse(text_span(&shared), &merged))
        check_shareable(&merged);
    else
        assert(stored->field_count + update.field_count >= HTTP_MAX_STORED_FIELDS);
    text_free(&shared);
    text_free(&personal);
}

static bool swap_boundary(struct span from, struct span to, struct text *body, size_t step)
{
    struct boundary_swap *swap = boundary_swap_new(from, to);
    bool is_valid = true;
    for (size_t at = 0; is_valid && at < body->len; at += step)
        is_valid = boundary_swap_apply(swap, body->at + at, MIN(step, body->len - at));
    boundary_swap_free(swap);
    return is_valid;
}

/* Swapping back gives the original, however the bytes arrive. */
static void check_multipart(const struct http_head *response, struct span rest)
{
    struct span boundary = byteranges_boundary(http_get(response, FIELD_CONTENT_TYPE));
    if (!boundary.len)
        return;
    struct text other = {0}, body = {0};
    while (other.len < boundary.len)
        text_add_char(&other, 'x');
    text_add(&body, rest);
    if (swap_boundary(boundary, text_span(&other), &body, rest.len))
        assert(swap_boundary(text_span(&other), boundary, &body, 1 + rest.len % 7) &&
               span_equal(text_span(&body), rest));
    text_free(&other);
    text_free(&body);
}

static void check_response(const struct http_head *response, struct span rest)
{
    struct body_decoder decoder;
    if (!body_of_response(response, METHOD_GET, &decoder))
        check_body(decoder, rest);
    check_multipart(response, rest);
    struct extent extent;
    uint64_t length;
    if (http_parse_content_range(response, &extent, &length))
        assert(extent.start < extent.end && extent.end <= length);

    struct text shared = {0}, personal = {0};
    stored_head_build(response, NOW_S, &shared, &personal);
    struct http_head stored;
    assert(stored_head_parse(text_span(&shared), &stored));
    check_shareable(&stored);
    check_update(&stored, rest);
    text_free(&shared);
    text_free(&personal);
}

void fuzz(struct span input)
{
    struct http_head head;
    if (stored_head_parse(input, &head))
        check_fields(&head, input);
    struct span text = exact_copy(draw_bytes(&input, size_of_head(input)));
    bool is_request = text.len > 0 && !http_parse_request(text, &head);
    if (is_request || (text.len > 0 && !http_parse_response(text, &head))) {
        check_fields(&head, text);
        check_forwarding(&head);
        (is_request ? check_request : check_response)(&head, input);
    }
    exact_free(text);
}
