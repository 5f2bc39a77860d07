#include "messages.h"
#include "proxy/http/fields.h"

TEST(members_are_walked_across_lines)
{
    const struct {
        const char *fields, *members;
    } rows[] = {
        {"", ""},
        {"Pragma: a ,, b\nX: y\nPragma:\nPragma: ,c,\n", "a|b|c|"},
        {"Pragma: a=\"1,\\\",2\", b\n", "a=\"1,\\\",2\"|b|"},
        {"Pragma: a=\"unclosed, b\n", "a=\"unclosed|b|"},
    };
    for (EACH(row, rows)) {
        struct text out = {0};
        struct member_walk walk = {.head = request_with(row->fields), .id = FIELD_PRAGMA};
        for (struct span member; http_next_member(&walk, &member);)
            text_format(&out, "%.*s|", SPAN_ARGS(member));
        expect_text(row->fields, &out, row->members);
    }
}

TEST(persistence_follows_version_and_options)
{
    const struct {
        const char *fields;
        unsigned minor_version;
        bool persists;
    } rows[] = {
        {"", 1, true},
        {"Connection: a, CLOSE\n", 1, false},
        {"Connection: closed\n", 1, true},
        {"Proxy-Connection: close\n", 1, false},
        {"", 0, false},
        {"Connection: Keep-Alive\n", 0, true},
        {"Connection: keep-alive, close\n", 0, false},
    };
    for (EACH(row, rows)) {
        struct http_head head = *request_with(row->fields);
        head.minor_version = row->minor_version;
        expect_number(row->fields, http_keeps_alive(&head), row->persists);
    }
}

TEST(an_upgrade_needs_both_fields)
{
    CU_ASSERT(http_wants_upgrade(request_with("Connection: a, Upgrade\nUpgrade: websocket\n")));
    CU_ASSERT(!http_wants_upgrade(request_with("Upgrade: websocket\n")));
    CU_ASSERT(!http_wants_upgrade(request_with("Connection: upgrade\n")));
}

TEST(only_end_to_end_fields_are_copied)
{
    struct text out = {0};
    http_copy_fields(
        &out,
        request_with("Connection: a, HOST, cache-control, referer\nA: 1\nB:2\nReferer: r\n"
                     "TE: x\nTrailer: x\nKeep-Alive: x\nUpgrade: x\nContent-Length: 1\n"
                     "Transfer-Encoding: x\nProxy-Authorization: x\nProxy-Connection: x\n"
                     "Range: x\nCache-Control: no-store\n"),
        FIELD_BIT(FIELD_RANGE));
    expect_text("copy", &out, "Host: h\r\nB: 2\r\nCache-Control: no-store\r\n");
}

TEST(a_missing_reason_is_supplied)
{
    struct text out = {0};
    http_add_status_line(&out, 404, SPAN(""));
    http_add_status_line(&out, 299, SPAN(""));
    expect_text("lines", &out, "HTTP/1.1 404 Not Found\r\nHTTP/1.1 299 \r\n");
}
