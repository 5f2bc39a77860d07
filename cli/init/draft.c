#include "cli/init/draft.h"

#include "base/config/normalise.h"
#include "base/config/table.h"

#include <stdlib.h>
#include <unistd.h>

#define LOOPBACK "127.0.0.0/8, ::1"
#define HOST_CHARACTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789._-:"
#define BARE_CHARACTERS HOST_CHARACTERS "/,[] "

/* What every new config spells out, because nearly every site has to think about it. */
static const struct topic {
    enum role roles;
    const char *comment;
    const char *keys[2];
} topics[] = {
    {ROLE_CHILD,
     "Where clients connect, and the networks that they may come from.",
     {"http_listen", "allow_clients"}},
    {ROLE_PARENT,
     "Where children send their misses, and the networks that children and any clients of\n"
     "# the parent's own may come from.",
     {"http_listen", "allow_clients"}},
    {ROLE_PARENT,
     "The networks whose children may read the store, if they have the secret.",
     {"allow_children"}},
    {ROLE_ANY, "The cluster secret: the same file on every node, with mode 0600.", {"secret_file"}},
    {ROLE_ANY, "The store is a file of this size in state_dir.", {"store_size", "state_dir"}},
    {ROLE_ANY, "Memory for the objects in most demand.", {"memory_size"}},
    {ROLE_ANY, "A line for each request, in Squid's native format.", {"access_log"}},
};

static size_t index_of(const struct draft *draft, const char *key)
{
    size_t i = 0;
    while (i < draft->setting_count && strcmp(draft->settings[i].key, key) != 0)
        i++;
    return i;
}

const char *draft_value(const struct draft *draft, const char *key)
{
    size_t i = index_of(draft, key);
    return i < draft->setting_count ? draft->settings[i].value : NULL;
}

static const struct option_row *find_option(enum role role, struct span key, struct error *error)
{
    const struct option_row *row = option_find(option_rows(), key);
    const struct option_row *nearest = option_nearest(option_rows(), key, role);
    if (!row && nearest)
        fail(error, "unknown option %.*s; did you mean %s?", SPAN_ARGS(key), nearest->key);
    else if (!row)
        fail(error, "unknown option %.*s; `spirula reference options` lists them", SPAN_ARGS(key));
    else if (!(row->roles & role))
        fail(error, "only a %s takes %s", role_name(row->roles), row->key);
    else if (!row->type)
        fail(error, "%s is a section; add it to the file afterwards", row->key);
    else
        return row;
    return NULL;
}

static char *absolute(const char *path)
{
    char *here = *path && *path != '/' ? get_current_dir_name() : NULL;
    const char *rest = span_starts_with(span_of(path), SPAN("./")) ? path + 2 : path;
    char *whole = here ? must_format("%s/%s", here, rest) : must_strdup(path);
    free(here);
    return whole;
}

bool draft_set(struct draft *draft, struct span key, const char *value, struct error *error)
{
    const struct option_row *row = find_option(draft->role, key, error);
    if (!row)
        return false;
    if (strpbrk(value, "\r\n"))
        return fail(error, "the value of %s must fit on one line", row->key);
    size_t i = index_of(draft, row->key);
    if (i == MAX_DRAFT_SETTINGS)
        return fail(error, "at most %d options can be set", MAX_DRAFT_SETTINGS);
    draft->setting_count = MAX(draft->setting_count, i + 1);
    free(draft->settings[i].value);
    draft->settings[i] =
        (struct draft_setting){row->key, row->type->is_path ? absolute(value) : must_strdup(value)};
    return true;
}

bool draft_allow(struct draft *draft, const char *key, const char *network, struct error *error)
{
    const char *earlier = draft_value(draft, key);
    char *list = must_format("%s, %s", earlier ? earlier : LOOPBACK, network);
    bool added = draft_set(draft, span_of(key), list, error);
    free(list);
    return added;
}

bool draft_add_peer(struct draft *draft, const char *kind, const char *peer, struct error *error)
{
    if (draft->role != ROLE_CHILD)
        return fail(error, "only a child takes --%s", kind);
    struct span host = span_of(peer);
    uint16_t port = 0;
    struct address address;
    bool is_split = address_from_ip(host, 0, &address) || split_host_port(host, &host, &port);
    if (!is_split || host.len == 0 || strspn(host.at, HOST_CHARACTERS) < host.len)
        return fail(error, "--%s takes a host name or an address, not \"%s\"", kind, peer);
    text_format(&draft->sections, "%s \"%.*s\" {", kind, SPAN_ARGS(host));
    if (port)
        text_format(&draft->sections, " http_port = %u", port);
    text_add(&draft->sections, SPAN(" }\n"));
    return true;
}

static void write_setting(struct text *text, const char *key, const char *value)
{
    text_format(text, "%s = ", key);
    if (*value && !value[strspn(value, BARE_CHARACTERS)])
        text_add(text, span_of(value));
    else
        config_add_quoted(text, span_of(value));
    text_add_char(text, '\n');
}

static void write_topic(const struct draft *draft, const struct topic *topic, bool written[],
                        struct text *text)
{
    text_format(text, "\n# %s\n", topic->comment);
    for (size_t i = 0; i < COUNT_OF(topic->keys) && topic->keys[i]; i++) {
        const char *key = topic->keys[i];
        const char *value = draft_value(draft, key);
        if (value)
            written[index_of(draft, key)] = true;
        write_setting(text, key,
                      value ? value : option_find(option_rows(), span_of(key))->fallback);
    }
}

void draft_write(const struct draft *draft, struct text *text)
{
    const char *role = role_name(draft->role);
    text_format(text,
                "# A Spirula %s. `spirula-%s --help` lists every option.\n"
                "# After a change, run `spirula check --config` on this file.\n",
                role, role);
    if (draft->sections.len)
        text_format(text,
                    "\n# The parent at the main site, and any other children of this site.\n"
                    "%.*s",
                    SPAN_ARGS(text_span(&draft->sections)));
    bool written[MAX_DRAFT_SETTINGS] = {0};
    for (size_t i = 0; i < COUNT_OF(topics); i++)
        if (topics[i].roles & draft->role)
            write_topic(draft, &topics[i], written, text);
    struct span gap = SPAN("\n");
    for (size_t i = 0; i < draft->setting_count; i++) {
        if (written[i])
            continue;
        text_add(text, gap);
        gap.len = 0;
        write_setting(text, draft->settings[i].key, draft->settings[i].value);
    }
    *text_reserve(text, 1) = '\0';
}

void draft_release(struct draft *draft)
{
    for (size_t i = 0; i < draft->setting_count; i++)
        free(draft->settings[i].value);
    text_free(&draft->sections);
}
