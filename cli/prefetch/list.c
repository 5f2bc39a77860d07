#include "cli/prefetch/list.h"

#include "base/encoding.h"
#include "base/file.h"
#include "proxy/http/url.h"

#define LARGEST_LIST (64 * MIB)

static bool is_blank(char character)
{
    return character == ' ' || character == '\t';
}

/* Within a word, # starts a URL's fragment. */
static struct span without_comment(struct span line)
{
    size_t end = 0;
    while (end < line.len && !(line.at[end] == '#' && (end == 0 || is_blank(line.at[end - 1]))))
        end++;
    return (struct span){line.at, end};
}

/* A spreadsheet quotes a cell that holds a comma. */
static struct span without_quotes(struct span entry)
{
    bool is_quoted = entry.len >= 2 && entry.at[0] == '"' && entry.at[entry.len - 1] == '"';
    return is_quoted ? (struct span){entry.at + 1, entry.len - 2} : entry;
}

bool url_list_take(struct url_list *list, struct span *entry)
{
    while (list->rest.len) {
        list->line++;
        *entry = without_quotes(span_trim(without_comment(span_cut(&list->rest, '\n'))));
        if (entry->len)
            return true;
    }
    return false;
}

bool url_list_read(struct url_list *list, const char *path, struct error *error)
{
    bool is_input = strcmp(path, "-") == 0;
    *list = (struct url_list){.name = is_input ? "stdin" : path};
    struct text raw = {0};
    bool read = (is_input ? file_read_input(LARGEST_LIST, &raw, error)
                          : file_read(path, LARGEST_LIST, &raw, error)) &&
                (text_add_decoded(&list->content, text_span(&raw)) ||
                 fail(error, "%s is not text; save it as UTF-8", list->name));
    text_free(&raw);
    list->rest = text_span(&list->content);
    struct url_list walk = *list;
    for (struct span entry; url_list_take(&walk, &entry);)
        list->count++;
    return read && (list->count || fail(error, "%s holds no URL", list->name));
}

void url_list_release(struct url_list *list)
{
    text_free(&list->content);
}

bool url_from_entry(struct span entry, struct text *url, struct error *error)
{
    if (!span_is_utf8(entry))
        return fail(error, "this line is not in UTF-8; save the list as that");
    if (!span_contains(entry, SPAN("://")))
        return fail(error, "this is no URL: it should start with http:// or https://");
    struct text encoded = {0};
    for (size_t i = 0; i < entry.len; i++) {
        unsigned char character = (unsigned char)entry.at[i];
        if (character == ' ' || character > '~')
            text_format(&encoded, "%%%02X", character);
        else
            text_add_char(&encoded, (char)character);
    }
    const struct http_problem *problem = url_normalise(text_span(&encoded), url);
    text_free(&encoded);
    return !problem || fail(error, "%s", problem->cause);
}
