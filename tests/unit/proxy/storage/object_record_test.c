#include "objects.h"
#include "proxy/storage/object_record.h"
#include "unit.h"

#define LARGE (SLICE_SIZE + 5)

static bool share_version(const char *url, const char *fields, uint64_t length)
{
    struct object *first = make_object("http://a/", "ETag: \"1\"\r\n", LARGE);
    struct object *second = make_object(url, fields, length);
    bool same = version_equal(&first->parts.version, &second->parts.version);
    object_release(first);
    object_release(second);
    return same;
}

TEST(a_version_follows_url_validator_and_length)
{
    CU_ASSERT(share_version("http://a/", "ETag: \"1\"\r\nOther: field\r\n", LARGE));
    CU_ASSERT(!share_version("http://b/", "ETag: \"1\"\r\n", LARGE));
    CU_ASSERT(!share_version("http://a/", "ETag: \"2\"\r\n", LARGE));
    CU_ASSERT(!share_version("http://a/", "ETag: W/\"1\"\r\n", LARGE));
    CU_ASSERT(!share_version("http://a/", "ETag: \"1\"\r\n", LARGE + 1));
    CU_ASSERT(!share_version("http://a/", "ETag: \"1\"\r\nContent-Encoding: gzip\r\n", LARGE));
    CU_ASSERT(!share_version("http://a/", "ETag: \"1\"\r\nContent-Type: text/x\r\n", LARGE));
}

TEST(a_validator_that_turns_strong_later_does_not_make_slices_fetchable)
{
    const char *modified = "Last-Modified: Mon, 01 Jan 2024 00:00:00 GMT\r\n";
    struct text head = {0};
    text_format(&head, "%sDate: Mon, 01 Jan 2024 00:00:00 GMT\r\n%c", modified, 0);
    struct object *weak = make_object("http://a/", head.at, LARGE);
    head.len = 0;
    text_format(&head, "%sDate: Mon, 01 Jan 2024 09:00:00 GMT\r\n%c", modified, 0);
    struct object *strong = make_object("http://a/", head.at, LARGE);
    struct object_parts parts = weak->parts;
    parts.head = strong->parts.head;
    struct object *confirmed = object_new(&parts, &(struct freshness_rules){0});
    CU_ASSERT(!weak->resumable && strong->resumable && !confirmed->resumable);
    object_release(weak);
    object_release(strong);
    object_release(confirmed);
    text_free(&head);
}

TEST(an_object_comes_back_from_its_record_and_no_cut_one_does)
{
    struct object *object = make_object("http://a/", "", 100);
    struct record record = object_to_record(object);
    struct object_parts parts;
    CU_ASSERT_FATAL(object_from_record(&record, &parts));
    CU_ASSERT(span_equal(bytes_span(parts.head), bytes_span(object->parts.head)));
    CU_ASSERT(parts.length == 100 && parts.born_ms == 1000 && parts.asked_ms == 2000);
    CU_ASSERT_EQUAL(record.expires_s, 61);
    record.body.len--;
    CU_ASSERT(!object_from_record(&record, &parts));
    record.body.len++;
    record.meta.len = 71;
    CU_ASSERT(!object_from_record(&record, &parts));
    record_release(&record);
    object_release(object);
}

TEST(a_record_keeps_what_its_object_was_fetched_with)
{
    struct object *object = make_object("http://a/", "", 100);
    for (enum credentials with = CREDENTIALS_UNKNOWN; with <= CREDENTIALS_AUTHORIZATION; with++) {
        object->parts.fetched_with = with;
        object->parts.since_ms = 7;
        struct record record = object_to_record(object);
        struct object_parts parts;
        CU_ASSERT_FATAL(object_from_record(&record, &parts));
        CU_ASSERT(parts.fetched_with == with && parts.since_ms == 7 && !parts.leasing);
        record_release(&record);
    }
    object_release(object);
}

TEST(a_slice_passes_only_for_itself)
{
    struct object *object = make_object("http://a/", "ETag: \"1\"\r\n", LARGE);
    struct object *changed = make_object("http://a/", "ETag: \"2\"\r\n", LARGE);
    struct bytes tail = bytes_copy(SPAN("12345"));
    struct record record = slice_to_record(object, 1, tail);
    struct object_parts parts;
    CU_ASSERT(record_is_slice(&record, object, 1));
    CU_ASSERT(!record_is_slice(&record, object, 0));
    CU_ASSERT(!record_is_slice(&record, changed, 1));
    CU_ASSERT(!object_from_record(&record, &parts));
    record_release(&record);
    bytes_release(&tail);
    object_release(object);
    object_release(changed);
}
