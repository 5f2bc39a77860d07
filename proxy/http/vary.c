#include "proxy/http/vary.h"

#include "proxy/http/fields.h"
#include "proxy/http/syntax.h"

#include <stdlib.h>

/* A longer list of preferences is compared in the order given. */
#define MAX_PREFERENCES 32

/* The values of all lines of one request field. */
struct lines {
    size_t count;
    struct span values[HTTP_MAX_STORED_FIELDS];
};

static int compare_nocase(const void *left, const void *right)
{
    const struct span *a = left;
    const struct span *b = right;
    for (size_t i = 0; i < a->len && i < b->len; i++) {
        int difference = (uint8_t)fold_ascii_case(a->at[i]) - (uint8_t)fold_ascii_case(b->at[i]);
        if (difference != 0)
            return difference;
    }
    return (a->len > b->len) - (a->len < b->len);
}

void http_vary_names(const struct http_head *response, struct text *out)
{
    size_t count = 0;
    struct member_walk walk = {.head = response, .id = FIELD_VARY};
    for (struct span name; http_next_member(&walk, &name);)
        count++;
    if (count == 0)
        return;
    struct span *names = must_zalloc(count * sizeof *names);
    walk = (struct member_walk){.head = response, .id = FIELD_VARY};
    for (size_t i = 0; i < count; i++)
        http_next_member(&walk, &names[i]);
    qsort(names, count, sizeof *names, compare_nocase);
    add_lower_case(out, names[0]);
    for (size_t i = 1; i < count; i++) {
        if (!span_equal_nocase(names[i], names[i - 1])) {
            text_add_char(out, ',');
            add_lower_case(out, names[i]);
        }
    }
    free(names);
}

static void add_exactly(const struct lines *lines, struct text *out)
{
    for (size_t i = 0; i < lines->count; i++) {
        if (i > 0)
            text_add(out, SPAN("\n:"));
        text_add(out, lines->values[i]);
    }
}

static void add_list(const struct lines *lines, struct text *out)
{
    size_t added = 0;
    for (size_t i = 0; i < lines->count; i++) {
        struct span rest = lines->values[i];
        do {
            if (added++ > 0)
                text_add_char(out, ',');
            text_add(out, take_member(&rest));
        } while (take_char(&rest, ','));
    }
}

/* A coding or a language, and its weight. The name comes first, for compare_nocase. */
struct preference {
    struct span name;
    struct span weight;
};

static bool parse_preference(struct span member, struct preference *preference)
{
    preference->name = span_trim(span_cut(&member, ';'));
    preference->weight = span_trim(member);
    struct span value = preference->weight;
    return consists_of(preference->name, CHAR_TOKEN) &&
           (value.len == 0 || (take_nocase(&value, SPAN("q=")) && consists_of(value, CHAR_TOKEN)));
}

/* Weights carry the meaning, and order and case do not (RFC 9110, 12.4.2 and 12.5). Returns 0 for
 * a list that is malformed or names something twice, since an origin may read that in order. */
static size_t sort_preferences(const struct lines *lines, struct preference sorted[MAX_PREFERENCES])
{
    size_t count = 0;
    for (size_t i = 0; i < lines->count; i++)
        for (struct span rest = lines->values[i]; rest.len > 0;)
            if (count == MAX_PREFERENCES ||
                !parse_preference(span_cut(&rest, ','), &sorted[count++]))
                return 0;
    qsort(sorted, count, sizeof *sorted, compare_nocase);
    for (size_t i = 1; i < count; i++)
        if (span_equal_nocase(sorted[i].name, sorted[i - 1].name))
            return 0;
    return count;
}

static void add_preferences(const struct lines *lines, struct text *out)
{
    struct preference sorted[MAX_PREFERENCES];
    size_t count = sort_preferences(lines, sorted);
    if (count == 0)
        add_list(lines, out);
    for (size_t i = 0; i < count; i++) {
        if (i > 0)
            text_add_char(out, ',');
        add_lower_case(out, sorted[i].name);
        if (sorted[i].weight.len > 0) {
            text_add_char(out, ';');
            add_lower_case(out, sorted[i].weight);
        }
    }
}

static void add_values(struct span name, const struct lines *lines, struct text *out)
{
    if (span_equal(name, SPAN("accept-encoding")) || span_equal(name, SPAN("accept-language")))
        add_preferences(lines, out);
    else if (span_equal(name, SPAN("cookie")) || span_equal(name, SPAN("authorization")) ||
             span_equal(name, SPAN("user-agent")))
        add_exactly(lines, out);
    else
        add_list(lines, out);
}

/* Each name gives "NAME\n" or "NAME:VALUE\n". No value holds a newline and no name a colon, so
 * different requests cannot run together. */
void http_variant(struct span vary_names, const struct http_head *request, struct text *out)
{
    /* The origin never sees these, so its answer is the one for a request without them. */
    struct field_set hop = http_hop_fields(request);
    while (vary_names.len > 0) {
        struct span name = span_cut(&vary_names, ',');
        struct lines lines;
        lines.count = 0;
        for (size_t i = 0; i < request->field_count; i++)
            if (!hop.has[i] && span_equal_nocase(request->fields[i].name, name))
                lines.values[lines.count++] = request->fields[i].value;
        text_add(out, name);
        if (lines.count > 0) {
            text_add_char(out, ':');
            add_values(name, &lines, out);
        }
        text_add_char(out, '\n');
    }
}

bool http_varies_on(struct span vary_names, struct span name)
{
    while (vary_names.len > 0)
        if (span_equal_nocase(span_cut(&vary_names, ','), name))
            return true;
    return false;
}

void http_copy_varied_fields(struct text *out, const struct http_head *request,
                             struct span vary_names)
{
    struct field_set left_out = http_hop_fields(request);
    for (size_t i = 0; i < request->field_count; i++)
        left_out.has[i] |= !http_varies_on(vary_names, request->fields[i].name);
    http_copy_fields_but(out, request, FIELD_BIT(FIELD_HOST), &left_out);
}

struct span http_coding(const struct http_head *response)
{
    struct span coding = http_get(response, FIELD_CONTENT_ENCODING);
    return span_equal_nocase(coding, SPAN("identity")) ? (struct span){0} : coding;
}

static bool is_zero_weight(struct span weight)
{
    if (!take_nocase(&weight, SPAN("q=0")))
        return false;
    while (take_char(&weight, '.') || take_char(&weight, '0'))
        continue;
    return weight.len == 0;
}

bool http_accepts_coding(const struct http_head *request, struct span coding)
{
    struct member_walk walk = {.head = request, .id = FIELD_ACCEPT_ENCODING};
    struct preference preference;
    for (struct span member; http_next_member(&walk, &member);)
        if (parse_preference(member, &preference) && span_equal_nocase(preference.name, coding))
            return !is_zero_weight(preference.weight);
    return false;
}
