/* Reads an access log in Squid's native format or the combined (or common) one. It may be
 * compressed with gzip, be in UTF-8 or UTF-16, and end its lines in any way. */
#pragma once

#include "base/error.h"
#include "base/span.h"

/* The spans are valid until the next line is read. */
struct log_line {
    int64_t wall_ms;
    struct span client;
    struct span result; /* such as TCP_MISS; empty in the combined format */
    unsigned status;
    uint64_t bytes;
    struct span method;
    struct span url;
    struct span hierarchy;    /* such as HIER_DIRECT/192.0.2.1 */
    struct span content_type; /* "-" if unknown */
    struct span referrer;     /* as logged, in the combined format; or empty */
};

/* The lines that were in no known form. Blank lines and # comments do not count. */
struct log_faults {
    uint64_t count;
    uint64_t first_lines[5];
};

size_t log_faults_listed(const struct log_faults *faults); /* how many first_lines there are */
/* Names them on standard error, if there are any. */
void log_faults_report(const struct log_faults *faults, const char *path);

bool log_line_parse(struct span text, struct log_line *line);

struct log_reader *log_reader_open(const char *path, struct error *error);
/* False at the end, or if the file fails. Lines in another form are skipped. */
bool log_reader_next(struct log_reader *reader, struct log_line *line);
struct log_faults log_reader_faults(const struct log_reader *reader);
/* False if the file could not be read, was cut short, or had only lines in another form. */
bool log_reader_close(struct log_reader *reader, struct error *error);
