#include "cli/up/cluster.h"

#include "base/config/table.h"
#include "base/file.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define MAX_INCLUDE_SIZE ((size_t)512 * 1024)

static enum role take_role_prefix(struct span *key)
{
    struct span rest = *key, prefix = span_cut(&rest, '.');
    bool parent = span_equal(prefix, SPAN("parent"));
    if (rest.len == 0 || (!parent && !span_equal(prefix, SPAN("child"))))
        return ROLE_ANY;
    *key = rest;
    return parent ? ROLE_PARENT : ROLE_CHILD;
}

bool cluster_add_setting(struct cluster *cluster, const char *text, struct error *error)
{
    const char *equals = strchr(text, '=');
    if (!equals)
        return fail(error, "--set takes KEY=VALUE, not \"%s\"", text);
    if (cluster->setting_count == MAX_SETTINGS)
        return fail(error, "--set may be given at most %d times", MAX_SETTINGS);
    struct span key = {text, (size_t)(equals - text)};
    enum role wanted = take_role_prefix(&key);
    struct setting *setting = &cluster->settings[cluster->setting_count++];
    *setting = (struct setting){.key = span_dup(key), .value = equals + 1};
    enum role taking = config_key_roles(setting->key);
    setting->roles = wanted & taking;
    if (!taking)
        return fail(error, "unknown option \"%s\"; `spirula reference options` lists them",
                    setting->key);
    if (!setting->roles)
        return fail(error, "only a %s takes the option \"%s\"", role_name(taking), setting->key);
    return true;
}

bool cluster_include(struct cluster *cluster, const char *path, struct error *error)
{
    struct text content = {0};
    if (!file_read(path, MAX_INCLUDE_SIZE, &content, error))
        return false;
    text_add(&cluster->included, SPAN("\n# From --include\n"));
    text_add(&cluster->included, text_span(&content));
    text_free(&content);
    return true;
}

const char *cluster_setting(const struct cluster *cluster, enum role role, const char *key)
{
    const char *value = NULL;
    for (size_t i = 0; i < cluster->setting_count; i++)
        if ((cluster->settings[i].roles & role) && strcmp(cluster->settings[i].key, key) == 0)
            value = cluster->settings[i].value;
    return value;
}

void cluster_add_members(struct cluster *cluster, size_t child_count)
{
    cluster->member_count = 1 + child_count;
    for (size_t i = 0; i < cluster->member_count; i++) {
        struct member *member = &cluster->members[i];
        member->role = i == 0 ? ROLE_PARENT : ROLE_CHILD;
        if (member->role == ROLE_PARENT)
            snprintf(member->name, sizeof member->name, "parent");
        else
            snprintf(member->name, sizeof member->name, "child-%zu", i);
        member->folder = must_format("%s/%s", cluster->folder, member->name);
        member->config_path = must_format("%s/spirula.conf", member->folder);
        member->log_path = must_format("%s/daemon.log", member->folder);
    }
}

void cluster_release(struct cluster *cluster)
{
    for (size_t i = 0; i < cluster->setting_count; i++)
        free(cluster->settings[i].key);
    for (size_t i = 0; i < cluster->member_count; i++) {
        struct member *member = &cluster->members[i];
        free(member->folder);
        free(member->config_path);
        free(member->log_path);
        free(member->access_log);
    }
    text_free(&cluster->included);
    free(cluster->folder);
}
