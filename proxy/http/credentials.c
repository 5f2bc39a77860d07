#include "proxy/http/credentials.h"

#include "proxy/http/syntax.h"

static bool has_word(struct span text, const char *const *words, size_t count)
{
    for (; text.len; text = span_skip(text, 1)) {
        for (size_t i = 0; i < count; i++) {
            struct span rest = text;
            if (fold_ascii_case(*text.at) == *words[i] && take_nocase(&rest, span_of(words[i])))
                return true;
        }
    }
    return false;
}

/* A field that is wrongly taken for one costs only misses. */
static bool is_credential(const struct http_field *field)
{
    static const char *const words[] = {"token",   "auth",     "key",       "secret",
                                        "session", "password", "signature", "art-api"};
    return field->id == FIELD_AUTHORIZATION || field->id == FIELD_COOKIE ||
           (field->id == FIELD_OTHER && has_word(field->name, words, COUNT_OF(words)));
}

enum credentials http_credentials(const struct http_head *request)
{
    if (http_has(request, FIELD_AUTHORIZATION))
        return CREDENTIALS_AUTHORIZATION;
    for (size_t i = 0; i < request->field_count; i++)
        if (is_credential(&request->fields[i]))
            return CREDENTIALS_COOKIE;
    return CREDENTIALS_NONE;
}

void http_mark_credentials(const struct http_head *request, struct field_set *set)
{
    for (size_t i = 0; i < request->field_count; i++)
        set->has[i] |= is_credential(&request->fields[i]);
}

/* Frameworks that turn a name into a variable read "_" as "-". */
static bool name_starts_with(struct span name, const char *prefix)
{
    size_t size = strlen(prefix);
    for (size_t i = 0; i < MIN(size, name.len); i++)
        if ((name.at[i] == '_' ? '-' : fold_ascii_case(name.at[i])) != prefix[i])
            return false;
    return name.len >= size;
}

enum forwarding {
    FORWARDING_NONE,
    FORWARDING_CLIENT, /* it says who asks */
    FORWARDING_TARGET, /* it says what is asked for */
};

static enum forwarding forwarding_of(const struct http_field *field)
{
    static const char *const of_target[] = {"host=", "proto="};
    static const struct {
        const char *prefix;
        enum forwarding forwarding;
    } names[] = {
        {"x-forwarded-for", FORWARDING_CLIENT},   {"x-real-ip", FORWARDING_CLIENT},
        {"x-client-ip", FORWARDING_CLIENT},       {"true-client-ip", FORWARDING_CLIENT},
        {"x-forwarded", FORWARDING_TARGET},       {"x-original-", FORWARDING_TARGET},
        {"x-rewrite-url", FORWARDING_TARGET},     {"x-host", FORWARDING_TARGET},
        {"x-http-host", FORWARDING_TARGET},       {"x-http-method", FORWARDING_TARGET},
        {"x-method-override", FORWARDING_TARGET}, {"x-script-name", FORWARDING_TARGET},
        {"x-url-scheme", FORWARDING_TARGET},      {"x-scheme", FORWARDING_TARGET},
        {"front-end-https", FORWARDING_TARGET},
    };
    if (field->id != FIELD_OTHER)
        return FORWARDING_NONE;
    if (span_equal_nocase(field->name, SPAN("forwarded")))
        return has_word(field->value, of_target, COUNT_OF(of_target)) ? FORWARDING_TARGET
                                                                      : FORWARDING_CLIENT;
    for (size_t i = 0; i < COUNT_OF(names); i++)
        if (name_starts_with(field->name, names[i].prefix))
            return names[i].forwarding;
    return FORWARDING_NONE;
}

void http_mark_forwarding(const struct http_head *request, struct field_set *set)
{
    for (size_t i = 0; i < request->field_count; i++)
        set->has[i] |= forwarding_of(&request->fields[i]) != FORWARDING_NONE;
}

bool http_overrides_target(const struct http_head *request)
{
    for (size_t i = 0; i < request->field_count; i++)
        if (forwarding_of(&request->fields[i]) == FORWARDING_TARGET)
            return true;
    return false;
}
