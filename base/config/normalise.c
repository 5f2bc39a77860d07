#include "base/config/normalise.h"

#include "base/config/table.h"
#include "base/encoding.h"

#define KEY_CHARACTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_-."
#define BLANKS " \t"

struct scanner {
    const char *at;
    int line;
    enum role role;
    const struct option_row *section; /* the one that is open, or NULL */
    int section_line;
    struct text value; /* the last one read, without its quotes */
    struct text *out;
    struct error *error;
};

static void skip_rest_of_line(struct scanner *scanner)
{
    scanner->at += strspn(scanner->at, BLANKS);
    if (*scanner->at == '#')
        scanner->at += strcspn(scanner->at, "\n");
}

static bool take(struct scanner *scanner, char wanted)
{
    skip_rest_of_line(scanner);
    if (*scanner->at != wanted)
        return false;
    scanner->at++;
    return true;
}

static void skip_empty_lines(struct scanner *scanner)
{
    while (take(scanner, '\n')) {
        text_add_char(scanner->out, '\n');
        scanner->line++;
    }
}

static struct span key_at(const char *at)
{
    return (struct span){at, strspn(at, KEY_CHARACTERS)};
}

/* A section may stand on one line, so a value there also ends at the next `key =`. */
static bool next_setting_follows(const struct scanner *scanner, const char *at)
{
    struct span key = key_at(at);
    at += key.len;
    return scanner->section && key.len && at[strspn(at, BLANKS)] == '=';
}

static void read_bare(struct scanner *scanner, const char *stops)
{
    const char *start = scanner->at;
    const char *at = start;
    for (int depth = 0; *at && *at != '\n'; at++) {
        bool starts_word = at > start && strchr(BLANKS, at[-1]);
        if (starts_word && (*at == '#' || next_setting_follows(scanner, at)))
            break;
        if (depth <= 0 && (*at == '}' || strchr(stops, *at)))
            break;
        depth += (*at == '{') - (*at == '}');
    }
    text_add(&scanner->value, span_trim((struct span){start, (size_t)(at - start)}));
    scanner->at = at;
}

static bool starts_with(const char *at, const char *prefix)
{
    return strncmp(at, prefix, strlen(prefix)) == 0;
}

struct quotes {
    const char *opening, *closing;
};

/* Word processors curl quotes, which would otherwise become part of a path or a host name. */
static const struct quotes *quotes_at(const char *at)
{
    static const struct quotes kinds[] = {
        {"\"", "\""}, {"'", "'"}, {"\u201c", "\u201d"}, {"\u2018", "\u2019"}};
    for (size_t i = 0; i < COUNT_OF(kinds); i++)
        if (starts_with(at, kinds[i].opening))
            return &kinds[i];
    return NULL;
}

/* A backslash escapes only the quote and itself, so patterns can be written as they are. */
static bool read_quoted(struct scanner *scanner, const struct quotes *quotes)
{
    scanner->at += strlen(quotes->opening);
    for (; !starts_with(scanner->at, quotes->closing); scanner->at++) {
        if (!*scanner->at || *scanner->at == '\n')
            return fail(scanner->error, "the closing %s is missing", quotes->closing);
        if (*scanner->at == '\\' &&
            (starts_with(scanner->at + 1, quotes->closing) || scanner->at[1] == '\\'))
            scanner->at++;
        text_add_char(&scanner->value, *scanner->at);
    }
    scanner->at += strlen(quotes->closing);
    return true;
}

static bool read_value(struct scanner *scanner, const char *stops)
{
    scanner->value.len = 0;
    skip_rest_of_line(scanner);
    const struct quotes *quotes = quotes_at(scanner->at);
    if (!quotes)
        read_bare(scanner, stops);
    else if (!read_quoted(scanner, quotes))
        return false;
    return span_is_utf8(text_span(&scanner->value)) ||
           fail(scanner->error, "this line is in an old code page; save the file as UTF-8");
}

void config_add_quoted(struct text *out, struct span value)
{
    text_add_char(out, '\'');
    for (size_t i = 0; i < value.len; i++) {
        if (value.at[i] == '\'' || value.at[i] == '\\')
            text_add_char(out, '\\');
        text_add_char(out, value.at[i]);
    }
    text_add_char(out, '\'');
}

static void write_item(struct scanner *scanner, struct span item)
{
    config_add_quoted(scanner->out, item);
    text_add_char(scanner->out, ',');
}

static bool copy_braced_list(struct scanner *scanner)
{
    int first_line = scanner->line;
    write_item(scanner, SPAN("")); /* so that {} differs from a key that was never set */
    for (skip_empty_lines(scanner); !take(scanner, '}'); skip_empty_lines(scanner)) {
        if (!*scanner->at) {
            scanner->line = first_line;
            return fail(scanner->error, "this list has no closing }");
        }
        if (!read_value(scanner, ","))
            return false;
        write_item(scanner, text_span(&scanner->value));
        take(scanner, ',');
    }
    return true;
}

static bool copy_plain_list(struct scanner *scanner)
{
    do {
        if (!read_value(scanner, ","))
            return false;
        struct span rest = text_span(&scanner->value);
        do
            write_item(scanner, span_trim(span_cut(&rest, ',')));
        while (rest.len);
    } while (take(scanner, ','));
    return true;
}

static bool copy_values(struct scanner *scanner, const struct option_row *row)
{
    bool braced = take(scanner, '{');
    if (row->type->is_list)
        return braced ? copy_braced_list(scanner) : copy_plain_list(scanner);
    if (braced)
        return fail(scanner->error, "%s takes one value, not a list", row->key);
    if (!read_value(scanner, ""))
        return false;
    write_item(scanner, text_span(&scanner->value));
    return true;
}

static bool copy_setting(struct scanner *scanner, const struct option_row *row)
{
    if (!take(scanner, '='))
        return fail(scanner->error, "%s must be followed by = and a value", row->key);
    text_format(scanner->out, " %s = {", row->key);
    if (!copy_values(scanner, row))
        return false;
    text_add_char(scanner->out, '}');
    return true;
}

static bool open_section(struct scanner *scanner, const struct option_row *row)
{
    scanner->section_line = scanner->line;
    if (!read_value(scanner, "{="))
        return false;
    skip_empty_lines(scanner);
    if (scanner->value.len == 0 || !take(scanner, '{')) {
        scanner->line = scanner->section_line;
        return fail(scanner->error, "%s is a section: write %s \"TITLE\" { ... }", row->key,
                    row->key);
    }
    text_format(scanner->out, " %s { " TITLE_KEY " = {", row->key);
    write_item(scanner, text_span(&scanner->value));
    text_add_char(scanner->out, '}');
    scanner->section = row;
    return true;
}

static bool refuse_key(struct scanner *scanner, const struct option_row *rows, struct span key)
{
    struct error *error = scanner->error;
    if (key.len == 0)
        return fail(error, "expected an option's name, not \"%.*s\"",
                    (int)strcspn(scanner->at, "\n"), scanner->at);
    if (scanner->section && option_find(option_rows(), key))
        return fail(error, "%.*s does not belong in the %s section that starts on line %d",
                    SPAN_ARGS(key), scanner->section->key, scanner->section_line);
    for (const struct option_row *row = rows; row->key; row++)
        if (!row->type && option_find(row->section_rows(), key))
            return fail(error, "%.*s belongs in a section, such as %s \"TITLE\" { ... }",
                        SPAN_ARGS(key), row->key);
    const struct option_row *nearest = option_nearest(rows, key, scanner->role);
    if (nearest)
        return fail(error, "unknown option %.*s; did you mean %s?", SPAN_ARGS(key), nearest->key);
    return fail(error, "unknown option %.*s; --help lists them all", SPAN_ARGS(key));
}

static bool copy_statement(struct scanner *scanner)
{
    if (scanner->section && take(scanner, '}')) {
        text_add_char(scanner->out, '}');
        scanner->section = NULL;
        return true;
    }
    const struct option_row *rows =
        scanner->section ? scanner->section->section_rows() : option_rows();
    struct span key = key_at(scanner->at);
    const struct option_row *row = option_find(rows, key);
    if (!row)
        return refuse_key(scanner, rows, key);
    if (!(row->roles & scanner->role))
        return fail(scanner->error, "%s is an option of a %s, and this is a %s's config", row->key,
                    role_name(row->roles), role_name(scanner->role));
    scanner->at += key.len;
    return row->type ? copy_setting(scanner, row) : open_section(scanner, row);
}

static bool copy_all(struct scanner *scanner)
{
    for (skip_empty_lines(scanner); *scanner->at; skip_empty_lines(scanner))
        if (!copy_statement(scanner))
            return false;
    if (!scanner->section)
        return true;
    scanner->line = scanner->section_line;
    return fail(scanner->error, "this %s section has no closing }", scanner->section->key);
}

bool config_normalise(const char *text, enum role role, struct text *strict, int *line,
                      struct error *error)
{
    struct scanner scanner = {.at = text, .line = 1, .role = role, .out = strict, .error = error};
    bool copied = copy_all(&scanner);
    text_add_char(strict, '\0');
    text_free(&scanner.value);
    *line = scanner.line;
    return copied;
}
