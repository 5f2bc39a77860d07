/* The fields, methods and statuses that the cache knows. */
#include "proxy/http/head.h"

#define MOST_OF_ONE_LENGTH 6

struct known_field {
    const char *name;
    enum field_id id;
};

static const struct known_field fields_by_length[][MOST_OF_ONE_LENGTH] = {
    [2] = {{"te", FIELD_TE}},
    [3] = {{"age", FIELD_AGE}, {"via", FIELD_VIA}},
    [4] = {{"date", FIELD_DATE}, {"etag", FIELD_ETAG}, {"host", FIELD_HOST}, {"vary", FIELD_VARY}},
    [5] = {{"range", FIELD_RANGE}},
    [6] = {{"cookie", FIELD_COOKIE}, {"expect", FIELD_EXPECT}, {"pragma", FIELD_PRAGMA}},
    [7] = {{"expires", FIELD_EXPIRES},
           {"referer", FIELD_REFERER},
           {"trailer", FIELD_TRAILER},
           {"upgrade", FIELD_UPGRADE}},
    [8] = {{"if-match", FIELD_IF_MATCH},
           {"if-range", FIELD_IF_RANGE},
           {"location", FIELD_LOCATION}},
    [10] = {{"connection", FIELD_CONNECTION},
            {"keep-alive", FIELD_KEEP_ALIVE},
            {"set-cookie", FIELD_SET_COOKIE}},
    [11] = {{"set-cookie2", FIELD_SET_COOKIE}, {"content-md5", FIELD_CONTENT_DIGEST}},
    [12] = {{"cache-status", FIELD_CACHE_STATUS},
            {"content-type", FIELD_CONTENT_TYPE},
            {"max-forwards", FIELD_MAX_FORWARDS},
            {"spirula-rate", FIELD_SPIRULA_RATE}},
    [13] = {{"authorization", FIELD_AUTHORIZATION},
            {"cache-control", FIELD_CACHE_CONTROL},
            {"content-range", FIELD_CONTENT_RANGE},
            {"if-none-match", FIELD_IF_NONE_MATCH},
            {"last-modified", FIELD_LAST_MODIFIED},
            {"spirula-lease", FIELD_SPIRULA_LEASE}},
    [14] = {{"content-length", FIELD_CONTENT_LENGTH}, {"content-digest", FIELD_CONTENT_DIGEST}},
    [15] = {{"accept-encoding", FIELD_ACCEPT_ENCODING}, {"spirula-fetched", FIELD_SPIRULA_FETCHED}},
    [16] = {{"content-encoding", FIELD_CONTENT_ENCODING},
            {"content-location", FIELD_CONTENT_LOCATION},
            {"proxy-connection", FIELD_PROXY_CONNECTION}},
    [17] = {{"cdn-cache-control", FIELD_CDN_CACHE_CONTROL},
            {"if-modified-since", FIELD_IF_MODIFIED_SINCE},
            {"transfer-encoding", FIELD_TRANSFER_ENCODING}},
    [18] = {{"proxy-authenticate", FIELD_PROXY_AUTHENTICATE}},
    [19] = {{"if-unmodified-since", FIELD_IF_UNMODIFIED_SINCE},
            {"proxy-authorization", FIELD_PROXY_AUTHORIZATION}},
    [25] = {{"proxy-authentication-info", FIELD_PROXY_AUTHENTICATION_INFO}},
};

static const char *const reasons[] = {
    [100] = "Continue",
    [101] = "Switching Protocols",
    [102] = "Processing",
    [103] = "Early Hints",
    [200] = "OK",
    [201] = "Created",
    [202] = "Accepted",
    [203] = "Non-Authoritative Information",
    [204] = "No Content",
    [205] = "Reset Content",
    [206] = "Partial Content",
    [300] = "Multiple Choices",
    [301] = "Moved Permanently",
    [302] = "Found",
    [303] = "See Other",
    [304] = "Not Modified",
    [307] = "Temporary Redirect",
    [308] = "Permanent Redirect",
    [400] = "Bad Request",
    [401] = "Unauthorized",
    [402] = "Payment Required",
    [403] = "Forbidden",
    [404] = "Not Found",
    [405] = "Method Not Allowed",
    [406] = "Not Acceptable",
    [407] = "Proxy Authentication Required",
    [408] = "Request Timeout",
    [409] = "Conflict",
    [410] = "Gone",
    [411] = "Length Required",
    [412] = "Precondition Failed",
    [413] = "Content Too Large",
    [414] = "URI Too Long",
    [415] = "Unsupported Media Type",
    [416] = "Range Not Satisfiable",
    [417] = "Expectation Failed",
    [421] = "Misdirected Request",
    [422] = "Unprocessable Content",
    [426] = "Upgrade Required",
    [428] = "Precondition Required",
    [429] = "Too Many Requests",
    [431] = "Request Header Fields Too Large",
    [451] = "Unavailable For Legal Reasons",
    [500] = "Internal Server Error",
    [501] = "Not Implemented",
    [502] = "Bad Gateway",
    [503] = "Service Unavailable",
    [504] = "Gateway Timeout",
    [505] = "HTTP Version Not Supported",
    [508] = "Loop Detected",
    [511] = "Network Authentication Required",
};

static bool spells(struct span name, const char *lower_case)
{
    for (size_t i = 0; i < name.len; i++)
        if (fold_ascii_case(name.at[i]) != lower_case[i])
            return false;
    return true;
}

enum field_id http_field_id(struct span name)
{
    if (name.len >= COUNT_OF(fields_by_length))
        return FIELD_OTHER;
    const struct known_field *known = fields_by_length[name.len];
    for (size_t i = 0; i < MOST_OF_ONE_LENGTH && known[i].name; i++)
        if (spells(name, known[i].name))
            return known[i].id;
    return FIELD_OTHER;
}

static bool is_safe(enum http_method method)
{
    return method == METHOD_GET || method == METHOD_HEAD || method == METHOD_OPTIONS ||
           method == METHOD_TRACE;
}

bool http_method_invalidates(enum http_method method)
{
    return !is_safe(method) && method != METHOD_CONNECT;
}

bool http_method_is_idempotent(enum http_method method)
{
    return is_safe(method) || method == METHOD_PUT || method == METHOD_DELETE;
}

bool http_refuses_client(unsigned status)
{
    return status / 100 == 4 && status != 404 && status != 410;
}

const char *http_reason(unsigned status)
{
    return status < COUNT_OF(reasons) && reasons[status] ? reasons[status] : "";
}
