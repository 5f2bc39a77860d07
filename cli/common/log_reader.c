#include "cli/common/log_reader.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <zlib.h>

#define MAX_LINE (128 * KIB)
#define UTF8_MARK "\xef\xbb\xbf"
#define UTF16_MARK 0xfeff
#define HIGH_SURROGATES 0xd800
#define SURROGATE_COUNT 0x400
#define FORMATS "Squid's native or the combined log format"

enum encoding {
    BYTES,
    UTF16_LITTLE,
    UTF16_BIG,
};

struct log_reader {
    gzFile file;
    char *path;
    enum encoding encoding;
    bool after_return;
    uint64_t line_number, parsed;
    struct log_faults faults;
    char text[MAX_LINE];
};

/* Without a byte-order mark, UTF-16 shows in the zero half of its first character. */
static enum encoding detect_encoding(gzFile file)
{
    int first = gzgetc(file);
    int second = gzgetc(file);
    if (second >= 0)
        gzungetc(second, file);
    if (first >= 0)
        gzungetc(first, file);
    if ((first == 0xff && second == 0xfe) || (first > 0 && second == 0))
        return UTF16_LITTLE;
    return (first == 0xfe && second == 0xff) || (first == 0 && second > 0) ? UTF16_BIG : BYTES;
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
    reader->encoding = detect_encoding(file);
    reader->path = must_strdup(path);
    return reader;
}

static int read_unit(struct log_reader *reader)
{
    int first = gzgetc(reader->file);
    if (reader->encoding == BYTES || first < 0)
        return first;
    int second = gzgetc(reader->file);
    if (second < 0)
        return second;
    return reader->encoding == UTF16_BIG ? first << 8 | second : second << 8 | first;
}

/* Every line ending comes out as one newline. */
static int read_character(struct log_reader *reader)
{
    int unit = read_unit(reader);
    if (unit == '\n' && reader->after_return)
        unit = read_unit(reader);
    reader->after_return = unit == '\r';
    if (unit >= HIGH_SURROGATES && unit < HIGH_SURROGATES + SURROGATE_COUNT)
        return 0x10000 + (unit % SURROGATE_COUNT) * SURROGATE_COUNT +
               (read_unit(reader) & (SURROGATE_COUNT - 1));
    return unit == '\r' ? '\n' : unit;
}

static void add_byte(struct log_reader *reader, size_t *length, int byte)
{
    if (*length < MAX_LINE)
        reader->text[*length] = (char)byte;
    ++*length;
}

/* A URL must hash alike however its log was saved. */
static void add_as_utf8(struct log_reader *reader, size_t *length, int character)
{
    static const int lead_bits[] = {0, 0xc0, 0xe0, 0xf0};
    int more = (character >= 0x80) + (character >= 0x800) + (character >= 0x10000);
    add_byte(reader, length, lead_bits[more] | character >> 6 * more);
    while (more-- > 0)
        add_byte(reader, length, 0x80 | (character >> 6 * more & 0x3f));
}

/* False at the end. The length may exceed what `text` holds. */
static bool read_line(struct log_reader *reader, size_t *length)
{
    int character;
    for (*length = 0; (character = read_character(reader)) >= 0 && character != '\n';) {
        if (reader->encoding == BYTES)
            add_byte(reader, length, character);
        else if (character != UTF16_MARK)
            add_as_utf8(reader, length, character);
    }
    reader->line_number++;
    return character >= 0 || *length > 0;
}

bool log_reader_next(struct log_reader *reader, struct log_line *line)
{
    for (size_t length; read_line(reader, &length);) {
        struct span text = {reader->text, MIN(length, MAX_LINE)};
        if (span_starts_with(text, SPAN(UTF8_MARK)))
            text = span_skip(text, strlen(UTF8_MARK));
        text = span_trim(text);
        if (text.len == 0 || text.at[0] == '#')
            continue;
        if (length <= MAX_LINE && log_line_parse(text, line)) {
            reader->parsed++;
            return true;
        }
        struct log_faults *faults = &reader->faults;
        if (faults->count < COUNT_OF(faults->first_lines))
            faults->first_lines[faults->count] = reader->line_number;
        faults->count++;
    }
    return false;
}

struct log_faults log_reader_faults(const struct log_reader *reader)
{
    return reader->faults;
}

size_t log_faults_listed(const struct log_faults *faults)
{
    return MIN(faults->count, COUNT_OF(faults->first_lines));
}

void log_faults_report(const struct log_faults *faults, const char *path)
{
    size_t listed = log_faults_listed(faults);
    for (size_t i = 0; i < listed; i++)
        fprintf(stderr, "%s:%" PRIu64 ": skipped: not in " FORMATS "\n", path,
                faults->first_lines[i]);
    if (faults->count > listed)
        fprintf(stderr, "%s: skipped %" PRIu64 " more such lines\n", path, faults->count - listed);
}

bool log_reader_close(struct log_reader *reader, struct error *error)
{
    int code;
    const char *problem = gzerror(reader->file, &code); /* it names the file */
    bool sound = true;
    if (code != Z_OK)
        sound = fail(error, "%s", problem);
    else if (reader->faults.count && !reader->parsed)
        sound = fail(error, "%s: no line is in " FORMATS, reader->path);
    gzclose(reader->file);
    free(reader->path);
    free(reader);
    return sound;
}
