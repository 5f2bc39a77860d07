/* The formats of an access log's lines. */
#include "cli/common/log_reader.h"

#include <stdio.h>
#include <time.h>

#define MAX_STATUS 999

static struct span take_word(struct span *rest)
{
    *rest = span_trim(*rest);
    struct span word = {rest->at, 0};
    while (word.len < rest->len && word.at[word.len] != ' ' && word.at[word.len] != '\t')
        word.len++;
    *rest = span_skip(*rest, word.len);
    return word;
}

static bool parse_status(struct span word, unsigned *status)
{
    uint64_t number;
    if (!span_to_number(word, &number) || number > MAX_STATUS)
        return false;
    *status = (unsigned)number;
    return true;
}

static bool parse_time(struct span word, int64_t *ms)
{
    uint64_t seconds, thousandths;
    if (!span_to_number(span_cut(&word, '.'), &seconds) || seconds > UINT32_MAX || word.len != 3 ||
        !span_to_number(word, &thousandths))
        return false;
    *ms = (int64_t)(seconds * 1000 + thousandths);
    return true;
}

static bool parse_native(struct span text, struct log_line *line)
{
    enum {
        TIME,
        ELAPSED,
        CLIENT,
        OUTCOME,
        BYTES,
        METHOD,
        URL,
        USER,
        HIERARCHY,
        TYPE,
        WORD_COUNT
    };
    struct span words[WORD_COUNT];
    for (size_t i = 0; i < WORD_COUNT; i++)
        words[i] = take_word(&text);
    *line = (struct log_line){.client = words[CLIENT],
                              .method = words[METHOD],
                              .url = words[URL],
                              .hierarchy = words[HIERARCHY],
                              .content_type = words[TYPE]};
    line->result = span_cut(&words[OUTCOME], '/');
    return words[TYPE].len && parse_status(words[OUTCOME], &line->status) &&
           parse_time(words[TIME], &line->wall_ms) && span_to_number(words[BYTES], &line->bytes);
}

/* Such as 10/Oct/2000:13:55:36 -0700. */
static bool parse_date(struct span text, int64_t *ms)
{
    char date[32];
    snprintf(date, sizeof date, "%.*s", SPAN_ARGS(text));
    struct tm parts = {0};
    if (!strptime(date, "%d/%b/%Y:%T %z", &parts))
        return false;
    int64_t offset_s = parts.tm_gmtoff;
    *ms = (timegm(&parts) - offset_s) * 1000;
    return true;
}

/* Takes what comes before the closing quote. */
static struct span take_quoted(struct span *rest)
{
    struct span quoted = {rest->at, 0};
    while (quoted.len < rest->len && rest->at[quoted.len] != '"')
        quoted.len += rest->at[quoted.len] == '\\' ? 2 : 1;
    *rest = span_skip(*rest, quoted.len + 1);
    return rest->len ? quoted : (struct span){0};
}

static struct span take_referrer(struct span *rest)
{
    *rest = span_trim(*rest);
    if (!span_starts_with(*rest, SPAN("\"")))
        return (struct span){0};
    *rest = span_skip(*rest, 1);
    struct span referrer = span_cut(rest, '"');
    return span_equal(referrer, SPAN("-")) ? (struct span){0} : referrer;
}

/* CLIENT IDENT USER [DATE] "METHOD URL VERSION" STATUS BYTES, perhaps "REFERER", and whatever
 * follows. */
static bool parse_combined(struct span text, struct log_line *line)
{
    *line = (struct log_line){.client = take_word(&text), .content_type = SPAN("-")};
    span_cut(&text, '[');
    if (!parse_date(span_cut(&text, ']'), &line->wall_ms))
        return false;
    span_cut(&text, '"');
    struct span request = take_quoted(&text);
    line->method = take_word(&request);
    line->url = take_word(&request);
    if (!line->url.len || !parse_status(take_word(&text), &line->status))
        return false;
    struct span bytes = take_word(&text);
    line->referrer = take_referrer(&text);
    return span_equal(bytes, SPAN("-")) || span_to_number(bytes, &line->bytes);
}

bool log_line_parse(struct span text, struct log_line *line)
{
    return parse_native(text, line) || parse_combined(text, line);
}
