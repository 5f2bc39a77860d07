#include "proxy/fetch/background_fetch.h"

#include "proxy/http/fields.h"
#include "proxy/http/url.h"

static bool compose(struct ask *ask, const struct rules *rules,
                    const struct background_request *request)
{
    if (url_normalise(request->url, &ask->url))
        return false;
    struct span url = text_span(&ask->url);
    text_format(&ask->raw, "GET %.*s HTTP/1.1\r\n", SPAN_ARGS(url));
    http_add_field(&ask->raw, SPAN("Host"), url_split(url).authority);
    text_add(&ask->raw, request->fields);
    text_add(&ask->raw, SPAN("\r\n"));
    if (ask_parse(ask) || rules_forbid_caching(rules, url))
        return false;
    rules_shared_key(rules, url, &ask->shared_key);
    ask->directives = http_request_directives(ask->head);
    return true;
}

bool background_fetch_start(struct worker *worker, const struct background_request *request)
{
    struct ask ask = {0};
    bool started = compose(&ask, worker->settings->rules, request);
    if (started) {
        struct selector selector = selector_for(&ask);
        struct fetch_order order = {
            .purpose = request->object ? FETCH_SLICES : FETCH_REFRESH,
            .selector = &selector,
            .account = account_of_node(worker->shared.budgets),
            .joinable = !request->object,
            .object = request->object,
            .part = request->slices,
            .is_background = true,
            .done = request->done,
            .context = request->context,
        };
        /* Those who start background fetches bound their number. */
        account_charge(order.account, RESOURCE_FETCHES, 1);
        started = fetch_start(worker, &order);
    }
    ask_free(&ask);
    return started;
}
