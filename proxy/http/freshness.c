#include "proxy/http/freshness.h"

#include "proxy/http/date.h"
#include "proxy/http/directives.h"
#include "proxy/http/syntax.h"
#include "proxy/http/validators.h"

#define MS_PER_S 1000
#define HEURISTIC_DIVISOR 10
#define ERROR_HOLD_S 3

/* A response, with the directives that govern this cache. */
struct policy {
    const struct http_head *response;
    struct directives directives;
    bool has_expires;
};

static int64_t seconds_or_unset(const struct directives *directives, enum directive directive)
{
    return directives->has[directive] ? directives->seconds[directive] : SECONDS_UNSET;
}

struct request_directives http_request_directives(const struct http_head *request)
{
    bool has_cache_control = http_has(request, FIELD_CACHE_CONTROL);
    struct directives directives =
        has_cache_control ? directives_of(request) : (struct directives){0};
    return (struct request_directives){
        .no_cache = has_cache_control ? directives.has[DIRECTIVE_NO_CACHE]
                                      : http_has_token(request, FIELD_PRAGMA, SPAN("no-cache")),
        .no_store = directives.has[DIRECTIVE_NO_STORE],
        .only_if_cached = directives.has[DIRECTIVE_ONLY_IF_CACHED],
        .max_age_s = seconds_or_unset(&directives, DIRECTIVE_MAX_AGE),
        .min_fresh_s = seconds_or_unset(&directives, DIRECTIVE_MIN_FRESH),
        .max_stale_s = seconds_or_unset(&directives, DIRECTIVE_MAX_STALE),
        .stale_if_error_s = seconds_or_unset(&directives, DIRECTIVE_STALE_IF_ERROR),
    };
}

static struct policy policy_of(const struct http_head *response, bool use_cdn_cache_control)
{
    struct policy policy = {response, directives_of(response), http_has(response, FIELD_EXPIRES)};
    bool private = policy.directives.has[DIRECTIVE_PRIVATE];
    if (use_cdn_cache_control && directives_for_cdn(response, &policy.directives)) {
        policy.has_expires = false;
        policy.directives.has[DIRECTIVE_PRIVATE] |= private;
    }
    return policy;
}

static bool says(const struct policy *policy, enum directive directive)
{
    return policy->directives.has[directive];
}

static bool states_lifetime(const struct policy *policy)
{
    return says(policy, DIRECTIVE_S_MAXAGE) || says(policy, DIRECTIVE_MAX_AGE) ||
           policy->has_expires;
}

static int64_t date_or_now(const struct http_head *response, int64_t now_s)
{
    int64_t date_s = http_get_date(response, FIELD_DATE, now_s);
    return date_s == DATE_NONE ? now_s : date_s;
}

static int64_t seconds_between(int64_t from_s, int64_t to_s)
{
    if (from_s == DATE_NONE || to_s <= from_s)
        return 0;
    return MIN(to_s - from_s, SECONDS_MAX);
}

static int64_t stated_lifetime(const struct policy *policy, int64_t now_s)
{
    if (says(policy, DIRECTIVE_S_MAXAGE))
        return policy->directives.seconds[DIRECTIVE_S_MAXAGE];
    if (says(policy, DIRECTIVE_MAX_AGE))
        return policy->directives.seconds[DIRECTIVE_MAX_AGE];
    return seconds_between(date_or_now(policy->response, now_s),
                           http_get_date(policy->response, FIELD_EXPIRES, now_s));
}

static bool is_among(unsigned status, const unsigned *statuses, size_t count)
{
    for (size_t i = 0; i < count; i++)
        if (statuses[i] == status)
            return true;
    return false;
}

static bool allows_heuristic(const struct policy *policy)
{
    static const unsigned by_default[] = {200, 203, 204, 206, 300, 301,
                                          308, 404, 405, 410, 414, 501};
    return says(policy, DIRECTIVE_PUBLIC) ||
           is_among(policy->response->status, by_default, COUNT_OF(by_default));
}

static bool rule_gives_lifetime(const struct freshness_rules *rules, unsigned status)
{
    return rules->lifetime_s != SECONDS_UNSET && (status == 200 || status == 206);
}

/* An error ends when the resource appears, whatever its Last-Modified says. That of an error page
 * is only the date of the page's own file. Another error is held long enough for one burst. */
static int64_t longest_guess(const struct http_head *response, const struct freshness_rules *rules)
{
    if (response->status < 400)
        return rules->max_heuristic_s;
    struct span type = http_get(response, FIELD_CONTENT_TYPE);
    bool is_page = http_has(response, FIELD_ETAG) || take_nocase(&type, SPAN("text/html"));
    return is_page ? 0 : MIN(ERROR_HOLD_S, rules->max_heuristic_s);
}

static int64_t guessed_lifetime(const struct http_head *response,
                                const struct freshness_rules *rules, int64_t now_s)
{
    int64_t unchanged_s = seconds_between(http_get_date(response, FIELD_LAST_MODIFIED, now_s),
                                          date_or_now(response, now_s));
    return MIN(unchanged_s / HEURISTIC_DIVISOR, longest_guess(response, rules));
}

/* What the response has without any rule. */
static int64_t own_lifetime(const struct policy *policy, bool is_anonymous,
                            const struct freshness_rules *rules, int64_t now_s)
{
    if (says(policy, DIRECTIVE_NO_CACHE))
        return 0;
    if (states_lifetime(policy))
        return stated_lifetime(policy, now_s);
    return is_anonymous && allows_heuristic(policy)
               ? guessed_lifetime(policy->response, rules, now_s)
               : 0;
}

static int64_t ruled_lifetime(const struct policy *policy, const struct freshness_rules *rules,
                              int64_t own_s)
{
    bool stated = says(policy, DIRECTIVE_NO_CACHE) || states_lifetime(policy);
    if (rule_gives_lifetime(rules, policy->response->status) &&
        (rules->override_lifetime || !stated))
        return MIN(rules->lifetime_s, SECONDS_MAX);
    return own_s;
}

static bool forbids_stale(const struct policy *policy)
{
    /* With no other allowance, "stale-if-error=0" must not be mistaken for silence. */
    bool allows_none = seconds_or_unset(&policy->directives, DIRECTIVE_STALE_IF_ERROR) == 0 &&
                       policy->directives.seconds[DIRECTIVE_STALE_WHILE_REVALIDATE] == 0;
    return allows_none || says(policy, DIRECTIVE_MUST_REVALIDATE) ||
           says(policy, DIRECTIVE_PROXY_REVALIDATE) || says(policy, DIRECTIVE_S_MAXAGE) ||
           says(policy, DIRECTIVE_NO_CACHE);
}

/* RFC 9111, 3. */
static bool permits_storing(const struct policy *policy)
{
    /* These speak of one request or one client (see also RFC 6585), not of the resource. */
    static const unsigned never[] = {304, 407, 412, 416, 428, 429, 431, 511};
    unsigned status = policy->response->status;
    if (status < 200 || is_among(status, never, COUNT_OF(never)) || says(policy, DIRECTIVE_PRIVATE))
        return false;
    bool understood = http_reason(status)[0] != '\0';
    if (says(policy, DIRECTIVE_MUST_UNDERSTAND) ? !understood : says(policy, DIRECTIVE_NO_STORE))
        return false;
    return states_lifetime(policy) || allows_heuristic(policy);
}

static bool allows_stale(const struct freshness *freshness)
{
    return !freshness->must_revalidate &&
           (freshness->stale_while_revalidate_s > 0 || freshness->stale_if_error_s > 0);
}

/* RFC 9111, 3.5, and more. Unless the origin has called a response shareable, only a strong ETag
 * can show that the next user would get the same. */
static bool permits_sharing(const struct policy *policy, enum credentials fetched_with,
                            bool has_leave, int64_t now_s)
{
    if (fetched_with == CREDENTIALS_NONE || says(policy, DIRECTIVE_PUBLIC))
        return true;
    if (fetched_with == CREDENTIALS_AUTHORIZATION && !says(policy, DIRECTIVE_S_MAXAGE) &&
        !says(policy, DIRECTIVE_MUST_REVALIDATE))
        return false;
    struct validators validators = http_validators(policy->response, now_s);
    return has_leave || validators.etag_is_strong ||
           (fetched_with == CREDENTIALS_UNKNOWN && validators.strong.len);
}

static bool varies_only_by_fields(const struct http_head *response)
{
    struct member_walk walk = {.head = response, .id = FIELD_VARY};
    for (struct span name; http_next_member(&walk, &name);)
        if (!consists_of(name, CHAR_TOKEN) || span_equal(name, SPAN("*")))
            return false;
    return true;
}

/* Only a success can be revalidated: a 304 says nothing of an error that it replaces. */
static bool is_usable_again(const struct http_head *response, const struct freshness *freshness)
{
    bool has_validator =
        http_get(response, FIELD_ETAG).len > 0 || http_get(response, FIELD_LAST_MODIFIED).len > 0;
    return freshness->lifetime_s > 0 || allows_stale(freshness) || freshness->is_index ||
           (response->status < 300 && has_validator);
}

bool http_is_storable(const struct http_head *response, enum credentials fetched_with,
                      const struct freshness_rules *rules, int64_t now_s,
                      struct freshness *freshness)
{
    struct policy policy = policy_of(response, rules->use_cdn_cache_control);
    bool is_anonymous = fetched_with == CREDENTIALS_NONE;
    int64_t own_s = own_lifetime(&policy, is_anonymous, rules, now_s);
    int64_t ruled_s = ruled_lifetime(&policy, rules, own_s);
    *freshness = (struct freshness){
        .lifetime_s = is_anonymous ? ruled_s : MIN(ruled_s, own_s),
        .must_revalidate = rules->never_stale || forbids_stale(&policy),
        .is_anonymous = is_anonymous,
        .is_index = rules->is_index && (response->status / 100 == 2 || response->status == 404),
        .index_lifetime_s = own_s,
        .stale_while_revalidate_s = policy.directives.seconds[DIRECTIVE_STALE_WHILE_REVALIDATE],
        .stale_if_error_s = policy.directives.seconds[DIRECTIVE_STALE_IF_ERROR],
    };
    return permits_storing(&policy) &&
           permits_sharing(&policy, fetched_with, own_s > 0 || allows_stale(freshness), now_s) &&
           varies_only_by_fields(response) && is_usable_again(response, freshness);
}

/* The first member counts, and is ignored if invalid (RFC 9111, 5.1). */
static int64_t stated_age(const struct http_head *response)
{
    struct member_walk walk = {.head = response, .id = FIELD_AGE};
    struct span member;
    int64_t age_s;
    return http_next_member(&walk, &member) && parse_delta_seconds(member, &age_s) ? age_s : 0;
}

int64_t http_initial_age_ms(const struct http_head *response, int64_t delay_ms, int64_t wall_ms)
{
    int64_t now_s = wall_ms / MS_PER_S;
    int64_t apparent_ms = seconds_between(date_or_now(response, now_s), now_s) * MS_PER_S;
    int64_t corrected_ms = stated_age(response) * MS_PER_S + delay_ms;
    return MAX(apparent_ms, corrected_ms);
}

/* Negative while it is fresh. */
static int64_t staleness_ms(const struct freshness *freshness, int64_t age_ms)
{
    return age_ms - freshness->lifetime_s * MS_PER_S;
}

static bool is_within(int64_t stale_ms, int64_t allowance_s)
{
    return stale_ms / MS_PER_S < allowance_s;
}

static bool client_refuses(const struct request_directives *request, int64_t age_ms,
                           int64_t stale_ms)
{
    return request->no_cache ||
           (request->max_age_s != SECONDS_UNSET && age_ms >= request->max_age_s * MS_PER_S) ||
           (request->min_fresh_s != SECONDS_UNSET && -stale_ms < request->min_fresh_s * MS_PER_S);
}

enum reuse http_reuse(const struct freshness *freshness, int64_t age_ms,
                      const struct request_directives *request)
{
    age_ms = MAX(age_ms, 0);
    int64_t stale_ms = staleness_ms(freshness, age_ms);
    if (freshness->lifetime_s == 0 || client_refuses(request, age_ms, stale_ms))
        return REUSE_AFTER_VALIDATION;
    if (stale_ms < 0)
        return REUSE_FRESH;
    if (freshness->must_revalidate)
        return REUSE_AFTER_VALIDATION;
    if (request->max_stale_s != SECONDS_UNSET && freshness->is_anonymous)
        return is_within(stale_ms, request->max_stale_s) ? REUSE_STALE : REUSE_AFTER_VALIDATION;
    /* A max-age without max-stale wants nothing stale (RFC 9111, 5.2.1.1). */
    if (request->max_age_s == SECONDS_UNSET &&
        is_within(stale_ms, freshness->stale_while_revalidate_s))
        return REUSE_WHILE_REFRESHING;
    return REUSE_AFTER_VALIDATION;
}

static bool may_serve_stale(const struct freshness *freshness, int64_t age_ms,
                            const struct request_directives *request, int64_t allowance_s)
{
    int64_t stale_ms = staleness_ms(freshness, age_ms);
    if (client_refuses(request, age_ms, stale_ms))
        return false;
    if (http_reuse(freshness, age_ms, request) != REUSE_AFTER_VALIDATION)
        return true;
    if (freshness->must_revalidate)
        return false;
    if (!freshness->is_anonymous)
        allowance_s = freshness->stale_if_error_s;
    else if (freshness->stale_if_error_s > 0 || request->stale_if_error_s != SECONDS_UNSET)
        allowance_s = MAX(freshness->stale_if_error_s, request->stale_if_error_s);
    return is_within(stale_ms, allowance_s);
}

bool http_reuse_on_error(const struct freshness *freshness, int64_t age_ms,
                         const struct request_directives *request, int64_t allowance_s)
{
    struct freshness terms = *freshness;
    struct request_directives wishes = *request;
    if (freshness->is_index) {
        terms.lifetime_s = freshness->index_lifetime_s;
        wishes.max_age_s = SECONDS_UNSET; /* apt and pip ask for every index with max-age=0 */
    }
    return may_serve_stale(&terms, MAX(age_ms, 0), &wishes, allowance_s);
}
