#include "proxy/core/ask.h"

#include "proxy/http/fields.h"

#include <assert.h>

bool ask_is_prefetch(const struct ask *ask)
{
    return ask->head && http_has_token(ask->head, FIELD_CONNECTION, SPAN("spirula-prefetch"));
}

const struct http_problem *ask_parse(struct ask *ask)
{
    struct http_head head;
    const struct http_problem *problem = http_parse_request(text_span(&ask->raw), &head);
    ask->head = http_head_compact(&head, &ask->head_room);
    return problem;
}

void ask_copy(struct ask *copy, const struct ask *ask)
{
    *copy = (struct ask){.directives = ask->directives};
    text_add(&copy->raw, text_span(&ask->raw));
    text_add(&copy->url, text_span(&ask->url));
    text_add(&copy->shared_key, text_span(&ask->shared_key));
    const struct http_problem *problem = ask_parse(copy);
    assert(!problem);
}

void ask_free(struct ask *ask)
{
    text_free(&ask->raw);
    text_free(&ask->url);
    text_free(&ask->shared_key);
    text_free(&ask->local_url);
    text_free(&ask->head_room);
}
