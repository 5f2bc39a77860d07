#include "base/file.h"
#include "base/metrics/counters.h"
#include "proxy/worker/access_log.h"
#include "unit.h"

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#define PLAIN_LINE                                                                                 \
    "1700000000.007     42 192.0.2.1 TCP_MISS/200 6144 GET http://a.test/?b=%20 - "                \
    "PARENT_HIT/192.0.2.2 text/html\n"

static struct loop *loop;
static struct access_log *access_log;
static struct access_buffer *buffer;
static char path[64];

static struct access_entry plain_entry(void)
{
    return (struct access_entry){
        .wall_ms = 1700000000007,
        .elapsed_ms = 42,
        .client = SPAN("192.0.2.1"),
        .result = "TCP_MISS",
        .status = 200,
        .bytes = 6144,
        .method = SPAN("GET"),
        .url = SPAN("http://a.test/?b=%20"),
        .hierarchy = "PARENT_HIT",
        .peer = SPAN("192.0.2.2"),
        .content_type = SPAN("text/html ; charset=utf-8"),
    };
}

static void choose_path(void)
{
    snprintf(path, sizeof path, "/tmp/spirula-access-XXXXXX");
    close(mkstemp(path));
}

static void open_log(const char *file)
{
    struct error error;
    loop = loop_new("test");
    access_log = access_log_open(file, &error);
    CU_ASSERT_PTR_NOT_NULL_FATAL(access_log);
    buffer = access_buffer_new(access_log, loop);
}

static void close_log(void)
{
    access_buffer_free(buffer);
    access_log_close(access_log);
    loop_free(loop);
}

static void add_plain(int lines)
{
    struct access_entry entry = plain_entry();
    while (lines--)
        access_buffer_add(buffer, &entry);
}

static void expect_and_remove(const char *file, struct span expected)
{
    struct error error;
    struct text content = {0};
    CU_ASSERT(file_read(file, MIB, &content, &error) && span_equal(text_span(&content), expected));
    text_free(&content);
    unlink(file);
}

TEST(lines_have_squids_layout_whatever_the_request_holds)
{
    choose_path();
    open_log(path);
    add_plain(1);
    access_buffer_add(buffer, &(struct access_entry){.wall_ms = 1700000000120,
                                                     .elapsed_ms = 1234567,
                                                     .client = SPAN("::1"),
                                                     .result = "NONE",
                                                     .aborted = true,
                                                     .url = SPAN("/a b\r\n\"<\0\xff"),
                                                     .hierarchy = "HIER_NONE"});
    close_log();
    expect_and_remove(path, SPAN(PLAIN_LINE "1700000000.120 1234567 ::1 NONE_ABORTED/000 0 - "
                                            "/a%20b%0D%0A%22%3C%00%FF - HIER_NONE/- -\n"));
}

static void stop_once_written(UNUSED evutil_socket_t fd, UNUSED short what, UNUSED void *argument)
{
    struct stat status;
    if (stat(path, &status) == 0 && status.st_size > 0)
        loop_stop(loop);
}

TEST(a_lone_line_is_written_and_the_file_can_be_rotated)
{
    choose_path();
    open_log(path);
    add_plain(1);
    struct event *watch = event_new(loop_base(loop), -1, EV_PERSIST, stop_once_written, NULL);
    timer_start(watch, 5);
    loop_run(loop);
    event_free(watch);

    char *old = must_format("%s.1", path);
    rename(path, old);
    access_log_reopen(access_log);
    access_log_reopen(access_log);
    add_plain(2);
    close_log();
    expect_and_remove(old, SPAN(PLAIN_LINE));
    expect_and_remove(path, SPAN(PLAIN_LINE PLAIN_LINE));
    free(old);
}

TEST(a_full_disk_drops_lines_and_counts_them)
{
    int64_t before = counter_value(COUNTER_ACCESS_LOG_DROPPED);
    open_log("/dev/full");
    add_plain(2000);
    close_log();
    CU_ASSERT_EQUAL(counter_value(COUNTER_ACCESS_LOG_DROPPED) - before, 2000);
}

TEST(a_stuck_reader_holds_up_neither_requests_nor_the_stop)
{
    const int lines = 200000;
    int64_t before = counter_value(COUNTER_ACCESS_LOG_DROPPED);
    choose_path();
    CU_ASSERT_FATAL(unlink(path) == 0 && mkfifo(path, 0600) == 0);
    int reader = open(path, O_RDONLY | O_NONBLOCK);
    open_log(path);
    add_plain(lines);
    CU_ASSERT(counter_value(COUNTER_ACCESS_LOG_DROPPED) > before);
    close_log();
    int64_t whole = 0;
    FILE *stream = fdopen(reader, "r");
    for (char line[256]; fgets(line, sizeof line, stream);)
        whole += strcmp(line, PLAIN_LINE) == 0;
    /* A line that lacked only its end counts as dropped, and may yet be completed. */
    int64_t accounted = whole + counter_value(COUNTER_ACCESS_LOG_DROPPED) - before;
    CU_ASSERT(whole > 0 && (accounted == lines || accounted == lines + 1));
    fclose(stream);
    unlink(path);
}

TEST(a_bad_path_is_named)
{
    struct error error;
    CU_ASSERT_PTR_NULL(access_log_open("/nonexistent/log", &error));
    CU_ASSERT_PTR_NOT_NULL(strstr(error.text, "/nonexistent/log: No such file"));
}
