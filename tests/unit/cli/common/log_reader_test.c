#include "cli/common/log_reader.h"

#include "unit.h"

#include <stdlib.h>
#include <uchar.h>
#include <unistd.h>
#include <zlib.h>

#define LINE "1000.250     7 192.0.2.1 TCP_MISS/200 1839 GET http://example.org/ - HIER_NONE/- a/b"

TEST(a_line_is_parsed_only_whole)
{
    struct log_line line;
    CU_ASSERT(log_line_parse(SPAN(LINE), &line));
    CU_ASSERT(line.wall_ms == 1000250 && line.status == 200 && line.bytes == 1839);
    CU_ASSERT(span_equal(line.url, SPAN("http://example.org/")));
    for (size_t length = 0; length < strlen(LINE) - strlen("a/b"); length++)
        CU_ASSERT_FALSE(log_line_parse((struct span){LINE, length}, &line));
}

/* The lines that were read, or -1 if the file was refused. */
static int lines_in(const char *mode, const char *content, off_t cut_at)
{
    char path[] = "/tmp/spirula-log-XXXXXX";
    gzFile file = gzdopen(mkstemp(path), mode);
    gzputs(file, content);
    gzclose(file);
    CU_ASSERT(!cut_at || truncate(path, cut_at) == 0);
    struct error error;
    struct log_reader *reader = log_reader_open(path, &error);
    unlink(path);
    int lines = 0;
    for (struct log_line line; log_reader_next(reader, &line);)
        lines++;
    return log_reader_close(reader, &error) ? lines : -1;
}

TEST(plain_and_compressed_files_are_read_and_bad_ones_refused)
{
    CU_ASSERT_EQUAL(lines_in("wT", LINE "\r\nnoise\n" LINE, 0), 2);
    CU_ASSERT_EQUAL(lines_in("w", LINE "\n" LINE "\n", 0), 2);
    CU_ASSERT_EQUAL(lines_in("w", LINE "\n" LINE "\n", 40), -1);
    CU_ASSERT_EQUAL(lines_in("wT", "noise\n", 0), -1);
}

TEST(a_url_in_utf16_comes_out_as_its_utf8)
{
    static const char16_t content[] =
        u"\ufeff1.000 7 a TCP_MISS/200 1 GET /\u00e9\u6587\U0001f600 - HIER_NONE/- a/b\r\n";
    char path[] = "/tmp/spirula-log-XXXXXX";
    int fd = mkstemp(path);
    CU_ASSERT(write(fd, content, sizeof content - sizeof *content) > 0);
    close(fd);
    struct error error;
    struct log_reader *reader = log_reader_open(path, &error);
    unlink(path);
    struct log_line line;
    CU_ASSERT(log_reader_next(reader, &line) &&
              span_equal(line.url, SPAN("/\u00e9\u6587\U0001f600")));
    CU_ASSERT(log_reader_close(reader, &error));
}
