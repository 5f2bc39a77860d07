#include "cli/up/files.h"

#include "base/file.h"
#include "base/secret.h"
#include "cli/up/ports.h"

#include <errno.h>
#include <fcntl.h>
#include <jansson.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define ISCSI_TARGET "iqn.2026-01.example.spirula:store"

static bool replace_file(const char *path, struct span content, struct error *error)
{
    char *draft = must_format("%s.new", path);
    int fd = open(draft, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0644);
    bool done = fd >= 0 && file_write_all(fd, content) == content.len && rename(draft, path) == 0;
    if (!done)
        fail(error, "cannot write %s: %s", path, strerror(errno));
    if (fd >= 0)
        close(fd);
    free(draft);
    return done;
}

/* In single quotes, where ${...} is not expanded. */
static void add_option(struct text *text, const char *key, const char *value)
{
    text_format(text, "%s = '", key);
    for (; *value; value++) {
        if (*value == '\'' || *value == '\\')
            text_add_char(text, '\\');
        text_add_char(text, *value);
    }
    text_add(text, SPAN("'\n"));
}

static const char *iscsi_target(const struct cluster *cluster)
{
    const char *chosen = cluster_setting(cluster, ROLE_PARENT, "iscsi_target");
    return chosen ? chosen : ISCSI_TARGET;
}

static void add_section(struct text *text, const struct cluster *cluster, const struct member *peer)
{
    static const char *const port_keys[SERVICE_COUNT] = {[SERVICE_HTTP] = "http_port",
                                                         [SERVICE_ICP] = "icp_port",
                                                         [SERVICE_ISCSI] = "iscsi_port",
                                                         [SERVICE_CONTROL] = "control_port"};
    char ip[ADDRESS_TEXT_SIZE];
    text_format(text, "\n%s \"%s\" {\n", peer->role == ROLE_PARENT ? "parent" : "sibling",
                address_format_ip(&peer->listens[SERVICE_HTTP], ip));
    for (enum service service = 0; service < SERVICE_COUNT; service++)
        if (port_keys[service] && peer->listens[service].any.sa_family != AF_UNSPEC)
            text_format(text, "    %s = %u\n", port_keys[service],
                        address_port(&peer->listens[service]));
    if (peer->role == ROLE_PARENT)
        add_option(text, "    iscsi_target", iscsi_target(cluster));
    const char *weight = cluster_setting(cluster, ROLE_CHILD, "hash_weight");
    if (peer->role == ROLE_CHILD && weight)
        add_option(text, "    weight", weight);
    text_add(text, SPAN("}\n"));
}

static void add_own_options(struct text *text, const struct member *member, const char *secret_path)
{
    char address[ADDRESS_TEXT_SIZE];
    char *access_log = must_format("%s/access.log", member->folder);
    add_option(text, "name", member->name);
    for (enum service service = 0; service < SERVICE_COUNT; service++)
        if (member->listens[service].any.sa_family != AF_UNSPEC)
            add_option(text, service_key(service),
                       address_format(&member->listens[service], address));
    add_option(text, "state_dir", member->folder);
    add_option(text, "access_log", access_log);
    add_option(text, "secret_file", secret_path);
    add_option(text, "store_size", "1G");
    add_option(text, "allow_destinations", "127.0.0.0/8, ::1");
    add_option(text, "connect_ports", "1-65535");
    if (member->role == ROLE_PARENT) {
        add_option(text, "tgtd", "own");
        add_option(text, "iscsi_target", ISCSI_TARGET);
        add_option(text, "allow_children", "127.0.0.0/8");
    } else {
        /* The nodes share one host's CPUs, so a sibling's reply may have to wait for its turn. */
        add_option(text, "icp_min_wait", "50ms");
    }
    free(access_log);
}

static bool write_config(const struct cluster *cluster, const struct member *member,
                         const char *secret_path, struct error *error)
{
    struct text text = {0};
    text_add(&text,
             SPAN("# Each `spirula up` writes this anew. Change it with --set or --include.\n"));
    add_own_options(&text, member, secret_path);
    for (size_t i = 0; i < cluster->setting_count; i++)
        if (cluster->settings[i].roles & member->role)
            add_option(&text, cluster->settings[i].key, cluster->settings[i].value);
    for (size_t i = 0; member->role == ROLE_CHILD && i < cluster->member_count; i++)
        if (&cluster->members[i] != member)
            add_section(&text, cluster, &cluster->members[i]);
    text_add(&text, text_span(&cluster->included));
    bool written = folder_create(member->folder, error) &&
                   replace_file(member->config_path, text_span(&text), error);
    text_free(&text);
    return written;
}

/* Finds a bad --set before anything has started, and learns what the good ones changed. */
static bool read_back(struct member *member, struct error *error)
{
    struct config *config = config_load(member->config_path, member->role, error);
    if (!config)
        return false;
    member->access_log = must_strdup(config->access_log);
    config_free(config);
    return true;
}

bool files_write_configs(struct cluster *cluster, struct error *error)
{
    char *secret_path = must_format("%s/secret", cluster->folder);
    struct secret secret;
    bool written = secret_load(secret_path, true, &secret, error);
    for (size_t i = 0; written && i < cluster->member_count; i++)
        written = write_config(cluster, &cluster->members[i], secret_path, error) &&
                  read_back(&cluster->members[i], error);
    free(secret_path);
    return written;
}

static json_t *manifest_entry(const struct cluster *cluster, const struct member *member)
{
    char http[ADDRESS_TEXT_SIZE], admin[ADDRESS_TEXT_SIZE], other[ADDRESS_TEXT_SIZE];
    bool is_parent = member->role == ROLE_PARENT;
    address_format(&member->listens[is_parent ? SERVICE_ISCSI : SERVICE_ICP], other);
    return json_pack("{s:i, s:s, s:s, s:o, s:s, s:s}", "pid", (int)member->pid, "http",
                     address_format(&member->listens[SERVICE_HTTP], http), "admin",
                     address_format(&member->listens[SERVICE_ADMIN], admin),
                     is_parent ? "iscsi" : "icp",
                     is_parent ? json_sprintf("iscsi://%s/%s/1", other, iscsi_target(cluster))
                               : json_string(other),
                     "config", member->config_path, "access_log", member->access_log);
}

static char *manifest_path(const struct cluster *cluster)
{
    return must_format("%s/cluster.json", cluster->folder);
}

bool files_write_manifest(const struct cluster *cluster, struct error *error)
{
    json_t *children = json_array();
    for (size_t i = 1; i < cluster->member_count; i++)
        json_array_append_new(children, manifest_entry(cluster, &cluster->members[i]));
    json_t *manifest = json_pack("{s:o, s:o}", "parent", manifest_entry(cluster, cluster->members),
                                 "children", children);
    if (!manifest)
        return fail(error, "cluster.json cannot name %s, which is not UTF-8", cluster->folder);
    char *json = json_dumps(manifest, JSON_INDENT(2));
    char *content = must_format("%s\n", json), *path = manifest_path(cluster);
    bool written = replace_file(path, span_of(content), error);
    free(path);
    free(content);
    free(json);
    json_decref(manifest);
    return written;
}

void files_remove_manifest(const struct cluster *cluster)
{
    char *path = manifest_path(cluster);
    unlink(path);
    free(path);
}
