#include "proxy/policy/rules.h"

#include "proxy/http/syntax.h"
#include "proxy/policy/pattern.h"
#include "proxy/policy/rule.h"

#include <limits.h>
#include <stdlib.h>
#include <string.h>

struct rule_list {
    struct rule *items;
    size_t count;
};

struct rules {
    struct rule_list keys;
    struct rule_list cachings;  /* those that say how, or how long, to cache */
    size_t through_last_never;  /* how many of `cachings` reach to the last CACHING_NEVER */
    size_t through_last_leased; /* and to the last that is leased or polled */
    int64_t max_heuristic_s;
};

static void append(struct rule_list *list, const struct rule *rule)
{
    list->items = must_realloc(list->items, (list->count + 1) * sizeof *rule);
    list->items[list->count++] = *rule;
}

static void add_rule(struct rules *rules, const struct rule *rule)
{
    if (rule->key)
        append(&rules->keys, rule);
    if (!rule->key || rule->caching != CACHING_NORMAL || rule->lifetime_s)
        append(&rules->cachings, rule);
    if (rule->caching == CACHING_LEASED || rule->caching == CACHING_POLLED)
        rules->through_last_leased = rules->cachings.count;
    if (rule->caching == CACHING_NEVER)
        rules->through_last_never = rules->cachings.count;
}

/* Of a pattern that has a scheme, without the port. */
static struct span host_of(const char *pattern)
{
    const char *host = strstr(pattern, "//") + 2;
    return (struct span){host, strcspn(host, ":/")};
}

static bool has_capital(struct span text)
{
    for (size_t i = 0; i < text.len; i++) {
        if (text.at[i] >= 'A' && text.at[i] <= 'Z')
            return true;
    }
    return false;
}

static const char *problem_with(const struct rule *rule)
{
    struct span pattern = span_of(rule->pattern);
    bool has_scheme = pattern_has_scheme(pattern);
    if (!has_scheme && *rule->pattern != '*')
        return "a pattern matches whole URLs, so it starts with http://, https:// or *";
    if (has_scheme && !strchr(strstr(rule->pattern, "//") + 2, '/'))
        return "the pattern has no path; end it with /* to match the whole site";
    if (has_scheme && has_capital(host_of(rule->pattern)))
        return "hosts are matched in lower case, so this pattern would match nothing";
    if (pattern_star_count(pattern) > PATTERN_MAX_STARS)
        return "a pattern may have at most 9 stars";
    if (rule->lifetime_s && rule->caching != CACHING_NORMAL)
        return "lifetime goes only with cache = normal";
    if (rule->override_lifetime && !rule->lifetime_s)
        return "override needs a lifetime of at least 1s";
    if (!rule->key)
        return NULL;
    if (!has_scheme || span_ends_with(host_of(rule->pattern), SPAN("*")))
        return "with a key the pattern must name its hosts, or any site could fill that key";
    if (!pattern_has_scheme(span_of(rule->key)))
        return "key must be a URL that starts with http:// or https://";
    if (template_last_star(span_of(rule->key)) > pattern_star_count(pattern))
        return "key names a star that the pattern does not have";
    if (pattern.at[pattern.len - 1] == '*' &&
        template_last_star(span_of(rule->key)) < pattern_star_count(pattern))
        return "key leaves out the last star, so different files would share it";
    return NULL;
}

static bool add_configured(struct rules *rules, const struct rule_config *config,
                           struct error *error)
{
    static const char *const cachings[] = {[CACHING_NORMAL] = "normal",
                                           [CACHING_REVALIDATE] = "revalidate",
                                           [CACHING_NEVER] = "never",
                                           [CACHING_LEASED] = "leased",
                                           [CACHING_POLLED] = "polled"};
    struct rule rule = {
        .pattern = config->title,
        .lifetime_s = config->lifetime / 1000,
        .override_lifetime = config->override,
        .key = *config->key ? config->key : NULL,
    };
    while (strcasecmp(config->cache, cachings[rule.caching]) != 0) {
        if (++rule.caching == COUNT_OF(cachings))
            return fail(error,
                        "rule \"%s\": cache is \"%s\", and must be normal, revalidate, never, "
                        "leased or polled",
                        config->title, config->cache);
    }
    bool rounds_to_none = config->lifetime && !rule.lifetime_s;
    const char *problem = rounds_to_none ? "lifetime must be at least 1s" : problem_with(&rule);
    if (problem)
        return fail(error, "rule \"%s\": %s", config->title, problem);
    add_rule(rules, &rule);
    return true;
}

static bool add_all(struct rules *rules, const struct config *config, struct error *error)
{
    for (size_t i = 0; i < config->rules.count; i++) {
        if (!add_configured(rules, &config->rules.items[i], error))
            return false;
    }
    for (size_t i = 0; i < config->ready_rules.count; i++) {
        const struct rule_set *set = ready_rule_set(config->ready_rules.items[i]);
        if (!set)
            return fail(error, "ready_rules has \"%s\"; the sets are apt, dnf and pypi",
                        config->ready_rules.items[i]);
        for (size_t j = 0; j < set->count; j++)
            add_rule(rules, &set->rules[j]);
    }
    return true;
}

struct rules *rules_new(const struct config *config, struct error *error)
{
    struct rules *rules = must_zalloc(sizeof *rules);
    rules->max_heuristic_s = config->max_heuristic_lifetime / 1000;
    if (add_all(rules, config, error))
        return rules;
    rules_free(rules);
    return NULL;
}

void rules_free(struct rules *rules)
{
    if (!rules)
        return;
    free(rules->keys.items);
    free(rules->cachings.items);
    free(rules);
}

static const struct rule *first_match(const struct rule *rules, size_t rule_count, struct span url,
                                      struct pattern_match *match)
{
    for (size_t i = 0; i < rule_count; i++) {
        if (pattern_match(span_of(rules[i].pattern), url, match))
            return &rules[i];
    }
    return NULL;
}

bool rules_forbid_caching(const struct rules *rules, struct span url)
{
    struct pattern_match match;
    const struct rule *rule =
        first_match(rules->cachings.items, rules->through_last_never, url, &match);
    return rule && rule->caching == CACHING_NEVER;
}

enum leasing rules_leasing(const struct rules *rules, struct span url)
{
    struct pattern_match match;
    const struct rule *rule =
        first_match(rules->cachings.items, rules->through_last_leased, url, &match);
    if (rule && rule->caching == CACHING_POLLED)
        return LEASING_POLLED;
    return rule && rule->caching == CACHING_LEASED ? LEASING_ANNOUNCED : LEASING_NONE;
}

void rules_shared_key(const struct rules *rules, struct span url, struct text *key)
{
    struct pattern_match match;
    const struct rule *rule = first_match(rules->keys.items, rules->keys.count, url, &match);
    if (rule)
        template_expand(span_of(rule->key), &match, key);
}

/* Decodes the path's last segment. Empty if no file could have that name. */
static struct span file_name_of(struct span url, char name[NAME_MAX])
{
    struct span path = span_cut(&url, '?');
    size_t start = path.len;
    while (start > 0 && path.at[start - 1] != '/')
        start--;
    size_t size = 0;
    for (struct span rest = span_skip(path, start); rest.len; size++) {
        char character = *take_count(&rest, 1).at;
        if (character == '%' && rest.len >= 2 && hex_value(rest.at[0]) >= 0 &&
            hex_value(rest.at[1]) >= 0) {
            character = (char)(16 * hex_value(rest.at[0]) + hex_value(rest.at[1]));
            take_count(&rest, 2);
        }
        if (character == '/' || size == NAME_MAX)
            return SPAN("");
        name[size] = character;
    }
    return (struct span){name, size};
}

struct freshness_rules rules_freshness(const struct rules *rules, struct span url)
{
    struct freshness_rules freshness = {.max_heuristic_s = rules->max_heuristic_s,
                                        .lifetime_s = SECONDS_UNSET};
    struct pattern_match match;
    const struct rule *rule =
        first_match(rules->cachings.items, rules->cachings.count, url, &match);
    if (!rule)
        return freshness;
    if (rule->caching == CACHING_REVALIDATE || rule->caching == CACHING_NEVER)
        return (struct freshness_rules){.override_lifetime = true, .never_stale = true};
    if (rule->caching == CACHING_INDEX)
        return (struct freshness_rules){.override_lifetime = true, .is_index = true};
    char name[NAME_MAX];
    if (rule->is_versioned && !rule->is_versioned(file_name_of(url, name))) {
        freshness.max_heuristic_s = 0;
        return freshness;
    }
    /* Anyone can make up a URL of a personal page that ends like a package. */
    bool may_be_personal = !pattern_has_scheme(span_of(rule->pattern)) && match.query.len;
    if (rule->lifetime_s && !may_be_personal) {
        freshness.lifetime_s = rule->lifetime_s;
        freshness.override_lifetime = rule->override_lifetime;
    }
    return freshness;
}
