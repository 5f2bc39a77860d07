#include "proxy/upstream/reuse.h"

#include "proxy/http/fields.h"

/* Whether a member of a comma-separated list starts with `word`. */
static bool lists(struct span value, struct span word)
{
    while (value.len > 0) {
        struct span member = span_trim(span_cut(&value, ','));
        if (span_equal_nocase((struct span){member.at, MIN(member.len, word.len)}, word))
            return true;
    }
    return false;
}

static bool authenticates_connection(struct span name, struct span value)
{
    bool about_authentication = span_equal_nocase(name, SPAN("Authorization")) ||
                                span_equal_nocase(name, SPAN("Proxy-Authorization")) ||
                                span_equal_nocase(name, SPAN("WWW-Authenticate")) ||
                                span_equal_nocase(name, SPAN("Proxy-Authenticate"));
    return about_authentication && (lists(value, SPAN("NTLM")) || lists(value, SPAN("Negotiate")) ||
                                    lists(value, SPAN("Kerberos")));
}

bool request_allows_reuse(struct span head)
{
    while (head.len > 0) {
        struct span value = span_cut(&head, '\n');
        struct span name = span_cut(&value, ':');
        if (authenticates_connection(name, value) ||
            (span_equal_nocase(name, SPAN("Connection")) && lists(value, SPAN("close"))))
            return false;
    }
    return true;
}

bool response_allows_reuse(const struct http_head *response)
{
    for (size_t i = 0; i < response->field_count; i++)
        if (authenticates_connection(response->fields[i].name, response->fields[i].value))
            return false;
    return http_keeps_alive(response);
}
