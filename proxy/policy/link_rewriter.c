#include "proxy/policy/link_rewriter.h"

#include <stdlib.h>
#include <string.h>

struct link_rewriter {
    const struct mirrors *mirrors;
    struct url local;
    size_t longest_origin;
    struct text pending;
};

bool has_rewritable_links(struct span content_type)
{
    struct span type = span_trim(span_cut(&content_type, ';'));
    struct span tail = span_skip(type, type.len > 4 ? type.len - 4 : 0);
    return span_equal_nocase(tail, SPAN("html")) || span_equal_nocase(tail, SPAN("json"));
}

struct link_rewriter *link_rewriter_new(const struct mirrors *mirrors, const struct url *local)
{
    struct link_rewriter *rewriter = must_alloc(sizeof *rewriter);
    *rewriter = (struct link_rewriter){.mirrors = mirrors, .local = *local};
    for (size_t i = 0; i < mirrors->count; i++)
        rewriter->longest_origin = MAX(rewriter->longest_origin, mirrors->items[i].origin.len);
    return rewriter;
}

void link_rewriter_free(struct link_rewriter *rewriter)
{
    if (rewriter)
        text_free(&rewriter->pending);
    free(rewriter);
}

struct bytes link_rewriter_feed(struct link_rewriter *rewriter, struct span piece, bool last)
{
    text_add(&rewriter->pending, piece);
    struct span rest = text_span(&rewriter->pending);
    struct text out = {0};
    while (rest.len) {
        const char *link = memchr(rest.at, 'h', rest.len);
        size_t plain = link ? (size_t)(link - rest.at) : rest.len;
        text_add(&out, (struct span){rest.at, plain});
        rest = span_skip(rest, plain);
        if (!link || (!last && rest.len < rewriter->longest_origin))
            break;
        const struct mirror *mirror = mirror_for_link(rewriter->mirrors, rest, &rewriter->local);
        if (mirror)
            mirror_add_local_base(mirror, &rewriter->local, &out);
        else
            text_add_char(&out, *link);
        rest = span_skip(rest, mirror ? mirror->origin.len : 1);
    }
    text_drop_front(&rewriter->pending, rewriter->pending.len - rest.len);
    struct bytes output = out.len ? bytes_copy(text_span(&out)) : (struct bytes){0};
    text_free(&out);
    return output;
}
