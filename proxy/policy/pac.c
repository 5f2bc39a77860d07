#include "proxy/policy/pac.h"

#include <ctype.h>
#include <string.h>

/* Rendezvous hashing in the JavaScript of 1999, which is all that some clients have: every product
 * stays below 2^53. A browser that loses a child moves only that child's URLs. */
#define SCRIPT                                                                                     \
    "function hash(text, value) {\n"                                                               \
    "  for (var i = 0; i < text.length; i++) {\n"                                                  \
    "    value = (value * 48271 + text.charCodeAt(i)) % 2147483647;\n"                             \
    "    value ^= value >>> 15;\n"                                                                 \
    "  }\n"                                                                                        \
    "  return value;\n"                                                                            \
    "}\n\n"                                                                                        \
    "function FindProxyForURL(url, host) {\n"                                                      \
    "  if (isPlainHostName(host) || !/^(http|ws)s?:/i.test(url))\n"                                \
    "    return \"DIRECT\";\n"                                                                     \
    "  var seed = hash(url, 1), ranked = [], routes = [], i;\n"                                    \
    "  for (i = 0; i < proxies.length; i++)\n"                                                     \
    "    ranked.push({name: proxies[i], score: hash(proxies[i] + \"..\", seed)});\n"               \
    "  ranked.sort(function (a, b) { return b.score - a.score; });\n"                              \
    "  for (i = 0; i < ranked.length; i++)\n"                                                      \
    "    routes.push(\"PROXY \" + ranked[i].name);\n"                                              \
    "  return routes.concat(lastResort).join(\"; \");\n"                                           \
    "}\n"

bool pac_is_at(struct span path)
{
    path = span_cut(&path, '?');
    return span_equal(path, SPAN("/proxy.pac")) || span_equal(path, SPAN("/wpad.dat"));
}

/* The host may come from a request, so nothing that could end the string gets through. */
static void add_proxy(struct text *out, struct span host, uint16_t port)
{
    bool is_v6 = span_contains(host, SPAN(":"));
    text_add(out, is_v6 ? SPAN("\"[") : SPAN("\""));
    for (size_t i = 0; i < host.len; i++) {
        if (isalnum((unsigned char)host.at[i]) || strchr("-._:", host.at[i]))
            text_add_char(out, host.at[i]);
    }
    text_format(out, "%s:%u\"", is_v6 ? "]" : "", port);
}

void pac_write(const struct config *config, const struct url *self, struct text *out)
{
    text_add(out, SPAN("var proxies = ["));
    bool reached_as_proxy = !self->secure || !config->http_listen.count;
    add_proxy(out, self->host,
              reached_as_proxy ? self->port : address_port(&config->http_listen.items[0]));
    for (size_t i = 0; i < config->siblings.count; i++) {
        text_add(out, SPAN(", "));
        add_proxy(out, span_of(config->siblings.items[i].title),
                  config->siblings.items[i].http_port);
    }
    text_format(out, "];\nvar lastResort = [%s];\n\n", config->direct_fallback ? "\"DIRECT\"" : "");
    text_add(out, SPAN(SCRIPT));
}
