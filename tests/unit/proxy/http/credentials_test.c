#include "messages.h"
#include "proxy/http/credentials.h"

TEST(credentials_are_recognised_under_their_usual_names)
{
    const struct {
        const char *fields;
        enum credentials credentials;
    } rows[] = {
        {"Accept: */*\nUser-Agent: token\n", CREDENTIALS_NONE},
        {"Proxy-Authorization: Basic YTpi\n", CREDENTIALS_NONE},
        {"Cookie: a=b\n", CREDENTIALS_COOKIE},
        {"PRIVATE-TOKEN: a\n", CREDENTIALS_COOKIE},
        {"x-api-key: a\n", CREDENTIALS_COOKIE},
        {"Cookie: a=b\nAuthorization: Bearer a\n", CREDENTIALS_AUTHORIZATION},
    };
    for (EACH(row, rows))
        expect_number(row->fields, http_credentials(request_with(row->fields)), row->credentials);
}

TEST(forwarding_fields_are_found_however_spelt)
{
    const struct {
        const char *field;
        bool is_forwarding, overrides_target;
    } rows[] = {
        {"X-Forwarded-Host: a\n", true, true},   {"x_forwarded_proto: a\n", true, true},
        {"X-Original-URL: /a\n", true, true},    {"Forwarded: for=a;Host=b\n", true, true},
        {"Forwarded: for=a\n", true, false},     {"X-Forwarded-For: a\n", true, false},
        {"X-Requested-With: a\n", false, false},
    };
    for (EACH(row, rows)) {
        const struct http_head *request = request_with(row->field);
        struct field_set set = {0};
        http_mark_forwarding(request, &set);
        size_t marked = 0;
        for (size_t i = 0; i < request->field_count; i++)
            marked += set.has[i];
        expect_number(row->field, (int64_t)marked, row->is_forwarding);
        expect_number(row->field, http_overrides_target(request), row->overrides_target);
    }
}
