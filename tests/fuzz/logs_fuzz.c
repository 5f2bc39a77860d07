/* The input is a file that an operator gives us. It is read as an access log and as a config. */
#include "base/config/config.h"
#include "base/encoding.h"
#include "base/printable.h"
#include "cli/common/log_reader.h"
#include "fuzz.h"
#include "proxy/policy/mirrors.h"
#include "proxy/policy/rules.h"

#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

/* Returns the path of a file in memory. */
static const char *file_holding(struct span content)
{
    static int fd;
    static char path[32];
    if (!*path) {
        fd = memfd_create("input", MFD_CLOEXEC);
        snprintf(path, sizeof path, "/proc/self/fd/%d", fd);
    }
    assert(ftruncate(fd, (off_t)content.len) == 0);
    assert(pwrite(fd, content.at, content.len, 0) == (ssize_t)content.len);
    return path;
}

static void check_line(struct span input)
{
    struct log_line line;
    if (!log_line_parse(input, &line))
        return;
    assert(line.url.len > 0 && line.status <= 999);
    struct span words[] = {line.client, line.result, line.method, line.url, line.hierarchy};
    for (size_t i = 0; i < COUNT_OF(words); i++)
        assert(lies_within(words[i], input) && !span_contains(words[i], SPAN(" ")));
}

/* Returns a hash of what the log says. */
static uint64_t read_log(struct span content)
{
    struct error error;
    struct log_reader *reader = log_reader_open(file_holding(content), &error);
    assert(reader);
    uint64_t hash = 0;
    for (struct log_line line; log_reader_next(reader, &line);) {
        assert(!span_contains(line.url, SPAN("\n")) && !span_contains(line.url, SPAN("\r")));
        hash = hash * 31 + span_hash(line.url) + line.bytes + (uint64_t)line.wall_ms;
    }
    hash += log_reader_faults(reader).count;
    log_reader_close(reader, &error);
    return hash;
}

/* An ASCII log says the same when it is saved as UTF-16. */
static void check_log(struct span input)
{
    uint64_t hash = read_log(input);
    struct text wide = {0};
    text_add(&wide, SPAN("\xff\xfe"));
    size_t plain = 0;
    while (plain < input.len && (int8_t)input.at[plain] > 0)
        text_add(&wide, (struct span){(char[]){input.at[plain++], 0}, 2});
    assert(plain < input.len || read_log(text_span(&wide)) == hash);
    text_free(&wide);
}

static void check_printable(struct span input)
{
    struct text shown = {0};
    text_add_printable(&shown, input);
    assert(span_is_utf8(text_span(&shown)));
    for (size_t i = 0; i < shown.len; i++)
        assert((uint8_t)shown.at[i] >= ' ');
    text_free(&shown);
}

static void use_rules(const struct config *config)
{
    const struct span url = SPAN("http://a.example/pool/b/c.deb?d");
    struct error error;
    struct text key = {0};
    struct rules *rules = rules_new(config, &error);
    if (rules) {
        rules_forbid_caching(rules, url);
        rules_leasing(rules, url);
        rules_shared_key(rules, url, &key);
    }
    rules_free(rules);
    struct mirrors mirrors;
    if (mirrors_init(&mirrors, config, &error)) {
        struct url local = url_split(url);
        const struct mirror *mirror = mirror_for_local(&mirrors, &local, false);
        if (mirror)
            mirror_add_origin_url(mirror, &local, &key);
    }
    mirrors_free(&mirrors);
    text_free(&key);
}

static void check_config(struct span input)
{
    const char *path = file_holding(input);
    struct error error = {""};
    struct config *config = config_load(path, input.len % 2 ? ROLE_CHILD : ROLE_PARENT, &error);
    if (config)
        use_rules(config);
    else
        assert(span_starts_with(span_of(error.text), span_of(path)));
    config_free(config);
}

void fuzz(struct span input)
{
    check_line(input);
    check_log(input);
    check_printable(input);
    check_config(input);
}
