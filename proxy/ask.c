#include "proxy/ask.h"

#include <assert.h>

void ask_init(struct ask *ask)
{
    ask->raw = ask->url = ask->shared_key = ask->local_url = (struct text){0};
}

void ask_copy(struct ask *copy, const struct ask *ask)
{
    ask_init(copy);
    text_add(&copy->raw, text_span(&ask->raw));
    text_add(&copy->url, text_span(&ask->url));
    text_add(&copy->shared_key, text_span(&ask->shared_key));
    copy->directives = ask->directives;
    const struct http_problem *problem = http_parse_request(text_span(&copy->raw), &copy->head);
    assert(!problem);
}

void ask_free(struct ask *ask)
{
    text_free(&ask->raw);
    text_free(&ask->url);
    text_free(&ask->shared_key);
    text_free(&ask->local_url);
}
