#include "wire.h"

#include <string.h>

static void count_calls(void *calls, short events UNUSED)
{
    ++*(unsigned *)calls;
}

/* Writes `data` in parts of mixed sizes, from a new copy each time as TLS must allow. */
static void write_in_parts(struct stream *stream, struct span data)
{
    static const size_t sizes[] = {1, 0, 300, 40000, 7, 16384, 90000};
    size_t sent = 0;
    for (int64_t end_ms = clock_steady_ms() + 20000;
         sent < data.len && clock_steady_ms() < end_ms;) {
        struct text copy = {0};
        text_add(&copy, (struct span){data.at + sent, MIN(data.len - sent, 200 * KIB)});
        struct iovec parts[COUNT_OF(sizes)];
        for (size_t i = 0, at = 0; i < COUNT_OF(sizes); at += parts[i++].iov_len)
            parts[i] = (struct iovec){copy.at + at, MIN(sizes[i], copy.len - at)};
        ssize_t written = stream_write(stream, parts, COUNT_OF(parts));
        text_free(&copy);
        CU_ASSERT_FATAL(written > 0 || written == STREAM_AGAIN);
        if (written > 0)
            sent += (size_t)written;
        else
            wire_turn();
    }
}

TEST(partial_writes_arrive_whole_and_end_cleanly)
{
    for (int secure = 0; secure < 2; secure++) {
        struct stream *near, *far;
        struct party reader;
        wire_pair(secure, &near, &far);
        party_start(&reader, far);
        write_in_parts(near, wire_pattern(2 * MIB));
        stream_end_writing(near);
        AWAIT(reader.ended);
        CU_ASSERT(party_has(&reader, wire_pattern(2 * MIB)));
        party_close(&reader);
        CU_ASSERT(stream_write(near, &(struct iovec){"x", 1}, 1) == STREAM_FAILED);
        CU_ASSERT(strlen(stream_failure(near)) > 0);
        stream_close(near);
    }
}

TEST(a_write_that_waits_for_the_handshake_does_not_spin)
{
    struct stream *near, *far;
    unsigned calls = 0;
    wire_pair(true, &near, &far);
    stream_set_handler(near, count_calls, &calls);
    stream_watch_write(near, true);
    CU_ASSERT(stream_write(near, &(struct iovec){"x", 1}, 1) == STREAM_AGAIN);
    wire_run_for(30);
    CU_ASSERT_EQUAL(calls, 0);
    CU_ASSERT(stream_handshake(far) == STREAM_AGAIN);
    AWAIT(calls > 0);
    CU_ASSERT(stream_write(near, &(struct iovec){"x", 1}, 1) == 1);
    stream_close(near);
    stream_close(far);
}

TEST(small_parts_share_a_record_whose_rest_stays_readable)
{
    struct stream *near, *far;
    struct party reader;
    wire_pair(true, &near, &far);
    party_start(&reader, far);
    write_in_parts(near, SPAN("hello"));
    AWAIT(party_has(&reader, SPAN("hello")));

    unsigned calls = 0;
    char buffer[8];
    stream_set_handler(far, count_calls, &calls);
    CU_ASSERT(stream_write(near, (struct iovec[]){{"ab", 2}, {"cd", 2}}, 2) == 4);
    CU_ASSERT(stream_read(far, buffer, 1) == 1);
    AWAIT(calls >= 3);
    CU_ASSERT(stream_read(far, buffer, sizeof buffer) == 3);
    calls = 0;
    wire_run_for(20);
    CU_ASSERT_EQUAL(calls, 0);

    stream_abort(near);
    CU_ASSERT(stream_read(far, buffer, sizeof buffer) == STREAM_FAILED);
    party_close(&reader);
}

TEST(a_file_that_cannot_be_used_is_named)
{
    struct error error;
    CU_ASSERT_PTR_NULL(tls_client_context("/nonexistent/ca.pem", &error));
    CU_ASSERT(strstr(error.text, "/nonexistent/ca.pem: No such file") != NULL);
    CU_ASSERT_PTR_NULL(tls_server_context("/dev/null", "/dev/null", &error));
    CU_ASSERT(strstr(error.text, "certificate in /dev/null") != NULL);
}
