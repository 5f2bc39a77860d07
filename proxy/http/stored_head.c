#include "proxy/http/stored_head.h"

#include "proxy/http/date.h"
#include "proxy/http/directives.h"
#include "proxy/http/range.h"
#include "proxy/http/vary.h"

/* Where the lines of a head go. */
struct sorter {
    const struct http_head *authority; /* whose Cache-Control holds */
    struct text *shared;
    struct text *personal;
};

static void mark_ids(const struct http_head *head, uint64_t ids, struct field_set *set)
{
    for (size_t i = 0; i < head->field_count; i++)
        if (FIELD_BIT(head->fields[i].id) & ids)
            set->has[i] = true;
}

static struct field_set unstored_fields(const struct http_head *response)
{
    uint64_t ids = FIELD_BIT(FIELD_AGE) | FIELD_BIT(FIELD_CACHE_STATUS);
    struct extent extent;
    uint64_t total;
    if (response->status == 206 || http_parse_content_range(response, &extent, &total))
        ids |= FIELDS_OF_PART;
    struct field_set set = http_hop_fields(response);
    mark_ids(response, ids, &set);
    return set;
}

static void sort_fields(const struct sorter *sorter, const struct http_head *head,
                        const struct field_set *dropped)
{
    struct field_set personal = directives_uncached_fields(sorter->authority, head);
    mark_ids(head, FIELD_BIT(FIELD_SET_COOKIE), &personal);
    for (size_t i = 0; i < head->field_count; i++)
        if (!dropped->has[i])
            http_add_field(personal.has[i] ? sorter->personal : sorter->shared,
                           head->fields[i].name, head->fields[i].value);
}

/* A lifetime is reckoned from Date, and must come out the same whenever the head is read again. */
static void sort_and_date(const struct sorter *sorter, const struct http_head *response,
                          struct field_set *dropped, int64_t now_s)
{
    bool dated = http_get_date(response, FIELD_DATE, now_s) != DATE_NONE;
    if (!dated)
        mark_ids(response, FIELD_BIT(FIELD_DATE), dropped);
    sort_fields(sorter, response, dropped);
    if (!dated)
        http_add_date_field(sorter->shared, now_s);
}

void stored_head_build(const struct http_head *response, int64_t now_s, struct text *shared,
                       struct text *personal)
{
    if (response->status == 206)
        http_add_status_line(shared, 200, SPAN("OK"));
    else
        http_add_status_line(shared, response->status, response->reason);
    struct field_set dropped = unstored_fields(response);
    sort_and_date(&(struct sorter){response, shared, personal}, response, &dropped, now_s);
    /* Origins that compress often forget this, and a client that did not ask cannot decode. */
    if (http_coding(response).len && !http_has_token(response, FIELD_VARY, SPAN("Accept-Encoding")))
        text_add(shared, SPAN("Vary: Accept-Encoding\r\n"));
}

static void mark_descriptions_of_bytes(const struct http_head *head, struct field_set *set)
{
    static const char *const digests[] = {"repr-digest", "digest"};
    mark_ids(head, FIELD_BIT(FIELD_CONTENT_ENCODING) | FIELDS_OF_PART | FIELD_BIT(FIELD_ETAG), set);
    for (size_t i = 0; i < COUNT_OF(digests); i++)
        http_mark_named(head, span_of(digests[i]), set);
}

static struct field_set replaced_fields(const struct http_head *stored,
                                        const struct http_head *update,
                                        const struct field_set *ignored)
{
    struct field_set set = {0};
    uint64_t ids = FIELD_BIT(FIELD_DATE);
    for (size_t i = 0; i < update->field_count; i++) {
        if (ignored->has[i])
            continue;
        if (update->fields[i].id == FIELD_OTHER)
            http_mark_named(stored, update->fields[i].name, &set);
        else
            ids |= FIELD_BIT(update->fields[i].id);
    }
    mark_ids(stored, ids, &set);
    return set;
}

/* Vary only grows: the stored body was chosen by the names that it came with. */
static void add_new_vary_names(const struct http_head *stored, const struct http_head *update,
                               struct text *shared)
{
    struct member_walk walk = {.head = update, .id = FIELD_VARY};
    for (struct span name; http_next_member(&walk, &name);)
        if (!http_has_token(stored, FIELD_VARY, name))
            http_add_field(shared, SPAN("Vary"), name);
}

void stored_head_merge(const struct http_head *stored, const struct http_head *update,
                       int64_t now_s, struct text *shared, struct text *personal)
{
    struct field_set ignored = unstored_fields(update);
    mark_descriptions_of_bytes(update, &ignored);
    mark_ids(update, FIELD_BIT(FIELD_VARY), &ignored);
    struct field_set replaced = replaced_fields(stored, update, &ignored);
    struct sorter sorter = {http_has(update, FIELD_CACHE_CONTROL) ? update : stored, shared,
                            personal};
    http_add_status_line(shared, stored->status, stored->reason);
    sort_fields(&sorter, stored, &replaced);
    sort_and_date(&sorter, update, &ignored, now_s);
    add_new_vary_names(stored, update, shared);
}

static uint64_t hash_named(const struct http_head *head, struct span name)
{
    uint64_t hash = 0;
    for (size_t i = 0; i < head->field_count; i++)
        if (span_equal_nocase(head->fields[i].name, name))
            hash = 31 * hash + span_hash(head->fields[i].value);
    return hash;
}

static bool lacks_or_shares(const struct http_head *stored, const struct http_head *response,
                            const char *name)
{
    uint64_t hash = hash_named(stored, span_of(name));
    return !hash || hash == hash_named(response, span_of(name));
}

bool stored_head_describes(const struct http_head *stored, const struct http_head *response)
{
    bool is_whole = !http_has(response, FIELD_CONTENT_RANGE);
    /* With no validator the body may have been made for this one request, with its nonce or its
     * session's token in it. */
    bool has_validator = http_has(stored, FIELD_ETAG) || http_has(stored, FIELD_LAST_MODIFIED);
    return lacks_or_shares(stored, response, "repr-digest") &&
           lacks_or_shares(stored, response, "digest") &&
           (!is_whole || (lacks_or_shares(stored, response, "content-digest") &&
                          lacks_or_shares(stored, response, "content-md5"))) &&
           (has_validator || (lacks_or_shares(stored, response, "set-cookie") &&
                              lacks_or_shares(stored, response, "content-security-policy") &&
                              lacks_or_shares(stored, response, "content-disposition")));
}

bool stored_head_parse(struct span text, struct http_head *head)
{
    return http_parse_stored(text, head) == NULL;
}

/* RFC 9110, 15.4.5, and what else guides a cache downstream. */
void stored_head_not_modified(const struct http_head *stored, struct text *out)
{
    /* A cache below updates its copy from this, and would miss any change that was left out. */
    const uint64_t of_the_body = FIELD_BIT(FIELD_CONTENT_TYPE) | FIELD_BIT(FIELD_CONTENT_ENCODING) |
                                 FIELD_BIT(FIELD_CONTENT_RANGE);
    http_add_status_line(out, 304, span_of(http_reason(304)));
    http_copy_fields(out, stored, of_the_body);
}
