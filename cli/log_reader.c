#include "cli/log_reader.h"

#include <errno.h>
#include <stdlib.h>
#include <zlib.h>

#define MAX_LINE (128 * KIB)
#define MAX_STATUS 999

struct log_reader {
    gzFile file;
    char *path;
    uint64_t parsed, skipped;
    char text[MAX_LINE];
};

static struct span take_word(struct span *rest)
{
    *rest = span_trim(*rest);
    return span_cut(rest, ' ');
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

bool log_line_parse(struct span text, struct log_line *line)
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
    uint64_t status;
    if (!words[TYPE].len || !span_to_number(words[OUTCOME], &status) || status > MAX_STATUS)
        return false;
    line->status = (unsigned)status;
    return parse_time(words[TIME], &line->wall_ms) && span_to_number(words[BYTES], &line->bytes);
}

struct log_reader *log_reader_open(const char *path, struct error *error)
{
    gzFile file = gzopen(path, "rbe");
    if (!file) {
        fail(error, "%s: %s", path, strerror(errno));
        return NULL;
    }
    struct log_reader *reader = must_zalloc(sizeof *reader);
    reader->file = file;
    reader->path = must_strdup(path);
    return reader;
}

/* A line that is too long comes out empty. */
static bool read_line(struct log_reader *reader, struct span *line)
{
    size_t length = 0;
    int character;
    while ((character = gzgetc(reader->file)) >= 0 && character != '\n') {
        if (length < MAX_LINE)
            reader->text[length] = (char)character;
        length += character != '\r';
    }
    *line = (struct span){reader->text, length <= MAX_LINE ? length : 0};
    return character >= 0 || length > 0;
}

bool log_reader_next(struct log_reader *reader, struct log_line *line)
{
    for (struct span text; read_line(reader, &text); reader->skipped++) {
        if (log_line_parse(text, line)) {
            reader->parsed++;
            return true;
        }
    }
    return false;
}

uint64_t log_reader_skipped(const struct log_reader *reader)
{
    return reader->skipped;
}

bool log_reader_close(struct log_reader *reader, struct error *error)
{
    int code;
    const char *problem = gzerror(reader->file, &code); /* it names the file */
    bool sound = true;
    if (code != Z_OK)
        sound = fail(error, "%s", problem);
    else if (reader->skipped && !reader->parsed)
        sound = fail(error, "%s: no line is in Squid's native log format", reader->path);
    gzclose(reader->file);
    free(reader->path);
    free(reader);
    return sound;
}
