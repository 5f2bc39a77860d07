#include "messages.h"
#include "proxy/http/validators.h"

#define STRONG "ETag: \"a\"\n"
#define WEAK "ETag: W/\"a\"\n"
#define OLD "Last-Modified: " EARLIER "\nDate: " NOW "\n"
#define YOUNG "Last-Modified: " NOW "\nDate: " NOW "\n"

struct row {
    const char *stored, *other;
    bool holds;
};

static struct validators validators_of(const char *fields)
{
    return http_validators(response_with(200, fields), NOW_S);
}

TEST(only_strong_validators_may_join_ranges)
{
    const struct {
        const char *fields, *strong;
    } rows[] = {{STRONG OLD, "\"a\""},
                {OLD, EARLIER},
                {WEAK OLD, EARLIER},
                {WEAK OLD "Content-Encoding: gzip\n", ""},
                {"ETag: w/a\n", ""},
                {"ETag: \"\"\n", ""},
                {YOUNG, ""},
                {"ETag: a\n", "a"},
                {"Last-Modified: " EARLIER "\n", ""}};
    for (EACH(row, rows))
        expect_span(row->fields, validators_of(row->fields).strong, row->strong);
}

TEST(conditions_call_for_a_304)
{
    const struct row rows[] = {
        {STRONG OLD, "", false},
        {STRONG, "If-None-Match: \"x,y\", W/\"a\"\n", true},
        {WEAK, "If-None-Match: \"x\"\nIf-None-Match: \"a\"\n", true},
        {STRONG, "If-None-Match: \"A\"\n", false},
        {"", "If-None-Match: *\n", true},
        {"", "If-None-Match: W/\n", false},
        {STRONG OLD, "If-None-Match: \"b\"\nIf-Modified-Since: " NOW "\n", false},
        {OLD, "If-Modified-Since: " EARLIER "\n", true},
        {YOUNG, "If-Modified-Since: " EARLIER "\n", false},
        {"Date: " NOW "\n", "If-Modified-Since: " LATER "\n", true},
        {"", "If-Modified-Since: " LATER "\n", false},
        {OLD, "If-Modified-Since: yesterday\n", false},
    };
    for (EACH(row, rows)) {
        struct validators stored = validators_of(row->stored);
        expect_number(row->other, http_is_not_modified(request_with(row->other), &stored, NOW_S),
                      row->holds);
    }
}

TEST(if_range_matches_strongly)
{
    const struct row rows[] = {
        {"", "", true},
        {"", "If-Range:\n", false},
        {STRONG, "If-Range: \"a\"\n", true},
        {STRONG, "If-Range: \"b\"\n", false},
        {WEAK, "If-Range: W/\"a\"\n", false},
        {WEAK, "If-Range: \"a\"\n", false},
        {STRONG OLD, "If-Range: " EARLIER "\n", true},
        {OLD, "If-Range: " NOW "\n", false},
        {YOUNG, "If-Range: " NOW "\n", false},
    };
    for (EACH(row, rows)) {
        struct validators stored = validators_of(row->stored);
        expect_number(row->other, http_if_range_holds(request_with(row->other), &stored),
                      row->holds);
    }
}

TEST(an_update_must_speak_of_the_stored_response)
{
    const struct row rows[] = {{STRONG OLD, "", true},
                               {STRONG OLD, WEAK YOUNG, true},
                               {STRONG OLD, "ETag: \"b\"\n" OLD, false},
                               {STRONG OLD, YOUNG, false},
                               {OLD, STRONG OLD, true}};
    for (EACH(row, rows)) {
        struct validators stored = validators_of(row->stored);
        struct validators update = validators_of(row->other);
        expect_number(row->other, http_validators_agree(&stored, &update), row->holds);
    }
}
