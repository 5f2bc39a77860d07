/* Reads an access log in Squid's native format, plain or compressed with gzip. */
#pragma once

#include "base/error.h"
#include "base/span.h"

/* The spans are valid until the next line is read. */
struct log_line {
    int64_t wall_ms;
    struct span client;
    struct span result; /* such as TCP_MISS */
    unsigned status;
    uint64_t bytes;
    struct span method;
    struct span url;
    struct span hierarchy;    /* such as HIER_DIRECT/192.0.2.1 */
    struct span content_type; /* "-" if unknown */
};

bool log_line_parse(struct span text, struct log_line *line);

struct log_reader *log_reader_open(const char *path, struct error *error);
/* False at the end, or if the file fails. Lines in another form are skipped. */
bool log_reader_next(struct log_reader *reader, struct log_line *line);
uint64_t log_reader_skipped(const struct log_reader *reader);
/* False if the file could not be read, was cut short, or had only lines in another form. */
bool log_reader_close(struct log_reader *reader, struct error *error);
