/* The pages with which the node itself answers. */
#include "proxy/client/request.h"

#include "base/metrics/counters.h"
#include "proxy/core/filler.h"
#include "proxy/policy/pac.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#define MAX_QUOTED_URL 1024

static void add_escaped(struct text *out, struct span text)
{
    for (size_t i = 0; i < text.len; i++) {
        unsigned char character = (unsigned char)text.at[i];
        if (character < ' ' || character >= 0x7f)
            text_format(out, "%%%02X", character);
        else if (character == '<')
            text_add(out, SPAN("&lt;"));
        else if (character == '>')
            text_add(out, SPAN("&gt;"));
        else if (strchr("&\"'", character))
            text_format(out, "&#%u;", character);
        else
            text_add_char(out, (char)character);
    }
}

static void write_page(const struct request *request, unsigned status, const char *cause,
                       struct text *page)
{
    const char *reason = http_reason(status);
    text_format(page, "<!DOCTYPE html>\n<title>%u %s</title>\n<h1>%u %s</h1>\n<p>", status, reason,
                status, reason);
    add_escaped(page, span_of(cause));
    text_add(page, SPAN("</p>\n"));
    if (request->parsed) {
        struct span target = request->ask.head->target;
        text_add(page, SPAN("<p>Asked for: <code>"));
        add_escaped(page, (struct span){target.at, MIN(target.len, MAX_QUOTED_URL)});
        text_add(page, SPAN("</code></p>\n"));
    }
    text_format(page, "<hr>\n<p>Spirula cache %s</p>\n", request->settings->config->name);
}

enum request_step request_send_own(struct request *request, unsigned status, const char *type)
{
    struct reply *reply = &request->reply;
    reply->kind = REPLY_OWN_PAGE;
    reply->status = status;
    reply->own_type = type;
    reply->length = reply->text.len;
    request->body.whole = (struct bytes){NULL, reply->text.at, reply->text.len};
    if (!request->parsed || request->ask.head->method != METHOD_HEAD)
        request->body.end = reply->length;
    return REQUEST_SEND_HEAD;
}

enum request_step request_send_filler(struct request *request)
{
    static char zeros[FILLER_MAX_SIZE]; /* not const, which would put them in the program's file */
    size_t size = 0;
    filler_size_of(request->ask.head, &size);
    request->reply.kind = REPLY_OWN_PAGE;
    request->reply.status = 200;
    request->reply.length = request->body.end = size;
    request->body.whole = (struct bytes){NULL, zeros, size};
    return REQUEST_SEND_HEAD;
}

bool request_asks_for_pac(const struct request *request)
{
    const struct ask *ask = &request->ask;
    return request->settings->config->role == ROLE_CHILD && ask->local_url.len &&
           (ask->head->method == METHOD_GET || ask->head->method == METHOD_HEAD) &&
           pac_is_at(ask->head->target);
}

enum request_step request_send_pac(struct request *request)
{
    struct url self = url_split(text_span(&request->ask.local_url));
    pac_write(request->settings->config, &self, &request->reply.text);
    return request_send_own(request, 200, PAC_CONTENT_TYPE);
}

enum request_step request_redirect(struct request *request, struct span location)
{
    request_forget_reply(request);
    text_add(&request->reply.text, location);
    return request_send_own(request, 307, "text/plain");
}

enum request_step request_refuse(struct request *request, unsigned status, const char *format, ...)
{
    /* First, since the arguments may point into the reply that is given up. */
    struct error cause;
    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(cause.text, sizeof cause.text, format, arguments);
    va_end(arguments);

    request_forget_reply(request);
    write_page(request, status, cause.text, &request->reply.text);
    return request_send_own(request, status, "text/html; charset=utf-8");
}

enum request_step request_send_failure(struct request *request, const struct outcome *failure)
{
    return request_refuse(request, failure->status, "%.*s", SPAN_ARGS(text_span(&failure->text)));
}

enum request_step request_refuse_over_budget(struct request *request, enum resource resource)
{
    count(COUNTER_BUDGET_REFUSALS);
    return request_refuse(request, 503, "The cache has reached %s. Try again shortly.",
                          account_obstacle(request->client->account, resource));
}
