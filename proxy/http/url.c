#include "proxy/http/url.h"

#include "proxy/http/syntax.h"

#include <arpa/inet.h>
#include <string.h>

#define MAX_HOST 255

static const struct http_problem bad_scheme = {400,
                                               "the URL does not start with http:// or https://"};
static const struct http_problem has_user = {400, "the URL holds a user name or password"};
static const struct http_problem bad_authority = {400, "the URL's host or port is malformed"};
static const struct http_problem bad_path = {400, "the URL holds a space or a control character"};

static uint16_t default_port(bool secure)
{
    return secure ? 443 : 80;
}

static struct span take_before(struct span *rest, char one, char other)
{
    size_t count = 0;
    while (count < rest->len && rest->at[count] != one && rest->at[count] != other)
        count++;
    return take_count(rest, count);
}

static bool take_scheme(struct span *rest, bool *secure)
{
    /* Every hit comes here twice, and nearly always spelt like this. */
    const struct span usual = SPAN("http://");
    *secure = false;
    if (span_starts_with(*rest, usual))
        return take_count(rest, usual.len).len > 0;
    if (!take_nocase(rest, SPAN("http")))
        return false;
    *secure = take_char(rest, 's') || take_char(rest, 'S');
    return take_nocase(rest, SPAN("://"));
}

/* Takes the scheme and the authority. False for any other scheme. */
static bool take_origin(struct span *rest, struct url *url)
{
    if (!take_scheme(rest, &url->secure))
        return false;
    url->port = default_port(url->secure);
    url->authority = take_before(rest, '/', '?');
    return true;
}

static bool is_ipv6_address(struct span host)
{
    char terminated[INET6_ADDRSTRLEN] = {0};
    struct in6_addr address;
    if (host.len >= sizeof terminated || !consists_of(host, CHAR_AUTHORITY))
        return false;
    memcpy(terminated, host.at, host.len);
    return inet_pton(AF_INET6, terminated, &address) == 1;
}

static bool take_host(struct span *rest, struct span *host)
{
    if (take_char(rest, '[')) {
        *host = take_before(rest, ']', ']');
        return take_char(rest, ']') && is_ipv6_address(*host);
    }
    *host = take_while(rest, CHAR_HOST);
    return host->len > 0 && host->len <= MAX_HOST;
}

/* Sets the host, and the port if the authority gives one. */
static bool split_authority(struct url *url)
{
    struct span rest = url->authority;
    if (!take_host(&rest, &url->host))
        return false;
    if (!take_char(&rest, ':') || rest.len == 0)
        return rest.len == 0;
    uint64_t port;
    if (!span_to_number(rest, &port) || port == 0 || port > UINT16_MAX)
        return false;
    url->port = (uint16_t)port;
    return true;
}

static void add_origin(struct text *out, const struct url *url)
{
    size_t brackets = url->authority.at[0] == '[' ? 2 : 0;
    text_add(out, url->secure ? SPAN("https://") : SPAN("http://"));
    add_lower_case(out, (struct span){url->authority.at, url->host.len + brackets});
    if (url->port != default_port(url->secure)) {
        text_add_char(out, ':');
        text_add_number(out, url->port);
    }
}

const struct http_problem *url_normalise(struct span absolute, struct text *out)
{
    struct span rest = span_cut(&absolute, '#');
    struct url url;
    if (!take_origin(&rest, &url))
        return &bad_scheme;
    if (!split_authority(&url))
        return span_contains(url.authority, SPAN("@")) ? &has_user : &bad_authority;
    if (rest.len > 0 && !consists_of(rest, CHAR_VISIBLE))
        return &bad_path;
    add_origin(out, &url);
    if (rest.len == 0 || rest.at[0] != '/')
        text_add_char(out, '/');
    text_add(out, rest);
    return NULL;
}

struct url url_split(struct span normalised)
{
    struct url url = {0};
    take_origin(&normalised, &url);
    split_authority(&url);
    url.path = normalised;
    return url;
}

bool url_parse_authority(struct span target, struct url *url)
{
    *url = (struct url){.authority = target};
    return split_authority(url) && url->port != 0;
}

void url_add_without_user(struct text *out, struct span target)
{
    struct span rest = target;
    if (take_while(&rest, CHAR_TOKEN).len == 0 || !take_nocase(&rest, SPAN("://")))
        rest = target; /* a path, or CONNECT's authority */
    text_add(out, (struct span){target.at, target.len - rest.len});
    struct span authority = take_before(&rest, '/', '?');
    while (span_contains(authority, SPAN("@")))
        span_cut(&authority, '@');
    text_add(out, authority);
    text_add(out, rest);
}

bool url_same_origin(struct span normalised_a, struct span normalised_b)
{
    struct url a = url_split(normalised_a);
    struct url b = url_split(normalised_b);
    return a.secure == b.secure && span_equal(a.authority, b.authority);
}
