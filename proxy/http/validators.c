#include "proxy/http/validators.h"

#include "proxy/http/date.h"
#include "proxy/http/fields.h"
#include "proxy/http/syntax.h"
#include "proxy/http/vary.h"

static struct span opaque_tag(struct span etag)
{
    take_nocase(&etag, SPAN("W/"));
    return etag;
}

/* Many origins leave out the quotes. */
static bool is_strong_etag(struct span etag)
{
    return etag.len > 0 && opaque_tag(etag).len == etag.len && !span_equal(etag, SPAN("\"\""));
}

struct validators http_validators(const struct http_head *response, int64_t now_s)
{
    int64_t date_s = http_get_date(response, FIELD_DATE, now_s);
    int64_t modified_s = http_get_date(response, FIELD_LAST_MODIFIED, now_s);
    struct validators validators = {
        .etag = http_get(response, FIELD_ETAG),
        .last_modified = http_get(response, FIELD_LAST_MODIFIED),
        .modified_s = modified_s == DATE_NONE ? date_s : modified_s,
        .date_is_strong = modified_s != DATE_NONE && modified_s < date_s,
    };
    validators.etag_is_strong = is_strong_etag(validators.etag);
    /* A weak ETag on a coded body marks compression on the fly, which need not repeat itself. */
    if (validators.etag_is_strong)
        validators.strong = validators.etag;
    else if (validators.date_is_strong && !(validators.etag.len && http_coding(response).len))
        validators.strong = validators.last_modified;
    return validators;
}

static bool match_weakly(struct span a, struct span b)
{
    return span_equal(opaque_tag(a), opaque_tag(b));
}

static bool lists_etag(const struct http_head *request, struct span etag)
{
    struct member_walk walk = {.head = request, .id = FIELD_IF_NONE_MATCH};
    for (struct span member; http_next_member(&walk, &member);)
        if (span_equal(member, SPAN("*")) || (etag.len > 0 && match_weakly(member, etag)))
            return true;
    return false;
}

bool http_is_not_modified(const struct http_head *request, const struct validators *stored,
                          int64_t now_s)
{
    if (http_has(request, FIELD_IF_NONE_MATCH))
        return lists_etag(request, stored->etag);
    return http_count(request, FIELD_IF_MODIFIED_SINCE) == 1 && stored->modified_s != DATE_NONE &&
           stored->modified_s <= http_get_date(request, FIELD_IF_MODIFIED_SINCE, now_s);
}

bool http_if_range_holds(const struct http_head *request, const struct validators *stored)
{
    if (!http_has(request, FIELD_IF_RANGE))
        return true;
    struct span wanted = http_get(request, FIELD_IF_RANGE);
    if (wanted.len == 0 || http_count(request, FIELD_IF_RANGE) > 1)
        return false;
    /* apt resumes by date even where there is an ETag. */
    return span_equal(wanted, stored->strong) ||
           (stored->date_is_strong && span_equal(wanted, stored->last_modified));
}

bool http_validators_agree(const struct validators *stored, const struct validators *update)
{
    if (stored->etag.len > 0 && update->etag.len > 0)
        return match_weakly(stored->etag, update->etag);
    return stored->last_modified.len == 0 || update->last_modified.len == 0 ||
           span_equal(stored->last_modified, update->last_modified);
}

bool http_validators_match(const struct validators *stored, const struct validators *part)
{
    bool may_omit_date = stored->etag_is_strong && part->last_modified.len == 0;
    return (stored->etag.len == 0 || span_equal(stored->etag, part->etag)) &&
           (stored->last_modified.len == 0 || may_omit_date ||
            span_equal(stored->last_modified, part->last_modified));
}
