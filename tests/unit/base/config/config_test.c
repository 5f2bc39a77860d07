#include "base/config/config.h"
#include "base/file.h"
#include "unit.h"

#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

static struct config *parsed(const char *text)
{
    struct error error;
    struct config *config = config_parse(text, ROLE_CHILD, &error);
    if (!config)
        puts(error.text);
    CU_ASSERT_PTR_NOT_NULL_FATAL(config);
    return config;
}

static bool refused(const char *text, enum role role, const char *message)
{
    struct error error = {""};
    struct config *config = config_parse(text, role, &error);
    bool as_expected = !config && strstr(error.text, message);
    if (!as_expected)
        printf("wanted \"%s\", got \"%s\"\n", message, error.text);
    config_free(config);
    return as_expected;
}

static struct config *loaded(struct span content, struct error *error)
{
    char path[] = "/tmp/spirula-config-XXXXXX";
    int fd = mkstemp(path);
    CU_ASSERT_EQUAL(file_write_all(fd, content), content.len);
    close(fd);
    struct config *config = config_load(path, ROLE_ANY, error);
    unlink(path);
    return config;
}

TEST(an_empty_config_has_the_defaults)
{
    struct config *config = parsed("");
    CU_ASSERT_EQUAL(config->role, ROLE_CHILD);
    CU_ASSERT_EQUAL(config->memory_size, 256 * MIB);
    CU_ASSERT_EQUAL(config->allow_clients.count, 2);
    CU_ASSERT(span_ends_with(span_of(config->name), SPAN(":3128")));
    CU_ASSERT_STRING_EQUAL(config->store.items[0], "/var/lib/spirula/store");
    CU_ASSERT_STRING_EQUAL(config->access_log, "");
    config_free(config);
}

TEST(ordinary_values_need_no_quotes)
{
    struct config *config = parsed("http_listen = [::1]:3128\n"
                                   "\tallow_clients=10.0.0.0/8, ::1, 192.0.2.7 # three\n"
                                   "store_size = 10 GB\n"
                                   "access_log = /var/my logs/it's#1.log\n"
                                   "admin_listen =\n"
                                   "connect_ports = 443, 8000-8100\n"
                                   "direct_fallback = Off");
    CU_ASSERT_EQUAL(config->http_listen.items[0].any.sa_family, AF_INET6);
    CU_ASSERT_EQUAL(config->allow_clients.count, 3);
    CU_ASSERT_EQUAL(config->store_size, 10240 * MIB);
    CU_ASSERT_STRING_EQUAL(config->access_log, "/var/my logs/it's#1.log");
    CU_ASSERT_EQUAL(config->admin_listen.any.sa_family, AF_UNSPEC);
    CU_ASSERT_EQUAL(config->connect_ports.items[1].last, 8100);
    CU_ASSERT_FALSE(config->direct_fallback);
    config_free(config);
}

TEST(every_way_to_write_a_list_agrees)
{
    static const char *const ways[] = {
        "store = /a, /b",
        "store = \"/a, /b\"",
        "store = {/a,/b}",
        "store = '/a', \"/b\"",
        "store = {\"/a\", '/b',}",
        "store = {\n  /a, # one\n\n  /b\n}\n",
        "store = /x, /y, /z\nstore = /a, /b",
    };
    for (size_t i = 0; i < COUNT_OF(ways); i++) {
        struct config *config = parsed(ways[i]);
        CU_ASSERT_EQUAL_FATAL(config->store.count, 2);
        CU_ASSERT_STRING_EQUAL(config->store.items[0], "/a");
        CU_ASSERT_STRING_EQUAL(config->store.items[1], "/b");
        config_free(config);
    }
}

TEST(a_later_assignment_replaces_an_earlier_one_or_the_default)
{
    struct config *config =
        parsed("workers = 1\nworkers = 3\nallow_clients = {}\nconnect_ports = \"\"");
    CU_ASSERT_EQUAL(config->workers, 3);
    CU_ASSERT_EQUAL(config->allow_clients.count, 0);
    CU_ASSERT_EQUAL(config->connect_ports.count, 0);
    config_free(config);
}

TEST(values_are_taken_literally)
{
    struct config *config = parsed("access_log = /${PATH}/a\n"
                                   "state_dir = \"/${PATH} \\\"q\\\" \\. # \\\\\"\n"
                                   "store = {\"/a,b\"}");
    CU_ASSERT_STRING_EQUAL(config->access_log, "/${PATH}/a");
    CU_ASSERT_STRING_EQUAL(config->state_dir, "/${PATH} \"q\" \\. # \\");
    CU_ASSERT_STRING_EQUAL(config->store.items[0], "/a,b");
    config_free(config);
}

TEST(sections_repeat_and_have_their_own_defaults)
{
    struct config *config = parsed("sibling \"::1\" { http_port = 1 icp_port = 2 }\n"
                                   "sibling ::1\n{\n  icp_port = 4\n}\n"
                                   "parent main.example {}\n");
    CU_ASSERT_EQUAL_FATAL(config->siblings.count, 2);
    CU_ASSERT_EQUAL(config->siblings.items[0].http_port, 1);
    CU_ASSERT_EQUAL(config->siblings.items[0].icp_port, 2);
    CU_ASSERT_STRING_EQUAL(config->siblings.items[1].title, "::1");
    CU_ASSERT_EQUAL(config->siblings.items[1].http_port, 3128);
    CU_ASSERT_STRING_EQUAL(config->parents.items[0].title, "main.example");
    config_free(config);
}

TEST(errors_name_the_line_and_the_cause)
{
    static const char *const cases[][2] = {
        {"# a\n# b\nmemroy_size = 1G",
         "config:3: unknown option memroy_size; did you mean memory_size?"},
        {"zzzzzzzzzzzz = 1", "--help lists them all"},
        {"# a\nparent p {\n# b\n}\n\nstore_size = big\n\n",
         "config:6: store_size: \"big\" is not a size"},
        {"\nsibling s {\n\n icp_port = 65536\n}", "config:4: icp_port: \"65536\" is not a port"},
        {"allow_clients = {\n::1,\n10.0.0.0/33\n}", "config:3: allow_clients: \"10.0.0.0/33\""},
        {"request_timeout = 30", "is not a duration with a unit"},
        {"connect_ports = 9-1", "is not a port or a range"},
        {"\nname = \"open\nworkers = 1", "config:2: the closing \" is missing"},
        {"\nparent p {\n\n", "config:2: this parent section has no closing }"},
        {"store = {/a,\n/b\n", "config:1: this list has no closing }"},
        {"parent p {\nworkers = 1", "config:2: workers does not belong in the parent section"},
        {"http_port = 3128", "http_port belongs in a section"},
        {"parent = main", "parent is a section"},
        {"workers 4", "workers must be followed by ="},
        {"workers = {1, 2}", "takes one value"},
        {"}", "expected an option's name, not \"}\""},
        {"\nhttp_listen =", "config:2: http_listen needs at least one address"},
        {"name = two words", "config:1: name must be ASCII"},
        {"workers = 100000", "workers must be"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        CU_ASSERT(refused(cases[i][0], ROLE_CHILD, cases[i][1]));
}

TEST(a_key_of_the_other_role_is_refused)
{
    CU_ASSERT(refused("direct_fallback = no", ROLE_PARENT,
                      "an option of a child, and this is a parent's"));
    CU_ASSERT_EQUAL(config_key_roles("direct_fallback"), ROLE_CHILD);
    CU_ASSERT_EQUAL(config_key_roles("workers"), ROLE_ANY);
    CU_ASSERT_EQUAL(config_key_roles("nothing"), 0);
}

TEST(files_load_however_they_were_saved)
{
    const struct span files[] = {
        SPAN("store=x\n"),
        SPAN("\xef\xbb\xbf# note\r\nstore\t=\tx\r\n"),
        SPAN("# note\rstore=x\r"),
        SPAN("\xff\xfes\0t\0o\0r\0e\0=\0x\0\r\0\n\0"),
        SPAN("\xfe\xff\0s\0t\0o\0r\0e\0=\0x"),
        SPAN("s\0t\0o\0r\0e\0=\0x\0"),
        SPAN("# one file\n\xef\xbb\xbfStore\u00a0=\u00a0x\u200b"),
        SPAN("store = \u201cx\u201d # caf\xe9"),
    };
    struct error error;
    for (size_t i = 0; i < COUNT_OF(files); i++) {
        struct config *config = loaded(files[i], &error);
        CU_ASSERT(config && strcmp(config->store.items[0], "/tmp/x") == 0);
        config_free(config);
    }
    CU_ASSERT_PTR_NULL(loaded(SPAN("store=x\0y"), &error));
    CU_ASSERT_PTR_NOT_NULL(strstr(error.text, "not text"));
    CU_ASSERT_PTR_NULL(loaded(SPAN("\nstore = caf\xe9"), &error));
    CU_ASSERT_PTR_NOT_NULL(strstr(error.text, ":2: this line is in an old code page"));
    CU_ASSERT_PTR_NULL(loaded(SPAN(""), &error));
    CU_ASSERT_PTR_NOT_NULL(strstr(error.text, "is empty"));
    CU_ASSERT_PTR_NULL(config_load("/nonexistent/a.conf", ROLE_ANY, &error));
    CU_ASSERT_STRING_EQUAL(error.text,
                           "cannot read /nonexistent/a.conf: No such file or directory");
}

TEST(any_jumble_is_read_or_refused_in_our_own_words)
{
    static const char *const pieces[] = {
        "store", "name", "sibling a", "icp_port", " = ", "=", "{",    "}",  "\"",       "'",
        "\\",    ",",    "\n",        " ",        "#",   "1", "${A}", "/*", "store = ", "\xc3"};
    unsigned seed = 1;
    for (int round = 0; round < 4000; round++) {
        struct text text = {0};
        text_add(&text, round % 2 ? SPAN("store = ") : SPAN("sibling s {"));
        for (int count = rand_r(&seed) % 8; count > 0; count--)
            text_add(&text, span_of(pieces[(size_t)rand_r(&seed) % COUNT_OF(pieces)]));
        text_add_char(&text, '\0');
        struct error error;
        struct config *config = config_parse(text.at, ROLE_CHILD, &error);
        CU_ASSERT(config || !strstr(error.text, "syntax error"));
        config_free(config);
        text_free(&text);
    }
}
