#include "base/file.h"
#include "cli/common/command.h"
#include "cli/up/files.h"
#include "cli/up/ports.h"
#include "cli/up/supervisor.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <unistd.h>

struct arguments {
    const char *folder;
    uint64_t child_count;
    uint64_t first_port;
};

static bool parse_number(const char *option, uint64_t most, uint64_t *number, struct error *error)
{
    if (span_to_number(span_of(optarg), number) && *number <= most)
        return true;
    return fail(error, "%s takes a number from 0 to %u, not \"%s\"", option, (unsigned)most,
                optarg);
}

static bool parse_arguments(int argc, char **argv, struct arguments *arguments,
                            struct cluster *cluster, struct error *error)
{
    static const struct option options[] = {
        {"dir", required_argument, NULL, 'd'},     {"children", required_argument, NULL, 'c'},
        {"port", required_argument, NULL, 'p'},    {"set", required_argument, NULL, 's'},
        {"include", required_argument, NULL, 'i'}, {0}};
    for (bool valid = true; valid;) {
        switch (command_next_option(argc, argv, options, 0, error)) {
        case 'd':
            arguments->folder = optarg;
            valid = *optarg || fail(error, "--dir is empty");
            break;
        case 'c':
            valid = parse_number("--children", MAX_CHILDREN, &arguments->child_count, error);
            break;
        case 'p':
            valid = parse_number("--port", UINT16_MAX, &arguments->first_port, error);
            break;
        case 's':
            valid = cluster_add_setting(cluster, optarg, error);
            break;
        case 'i':
            valid = cluster_include(cluster, optarg, error);
            break;
        case OPTIONS_END:
            return true;
        default:
            valid = false;
        }
    }
    return false;
}

/* Returns a descriptor that keeps other runs out of the folder while it is open, or -1. */
static int claim_folder(const char *path, struct cluster *cluster, struct error *error)
{
    if (!folder_create(path, error))
        return -1;
    cluster->folder = realpath(path, NULL);
    int fd = cluster->folder ? open(cluster->folder, O_RDONLY | O_DIRECTORY | O_CLOEXEC) : -1;
    if (fd >= 0 && flock(fd, LOCK_EX | LOCK_NB) == 0)
        return fd;
    if (errno == EWOULDBLOCK)
        fail(error, "a cluster is already running in %s; stop it, or give another --dir", path);
    else
        fail(error, "cannot use %s: %s", path, strerror(errno));
    if (fd >= 0)
        close(fd);
    return -1;
}

static void print_guide(const struct cluster *cluster)
{
    char http[ADDRESS_TEXT_SIZE], admin[ADDRESS_TEXT_SIZE];
    printf("Spirula is up. Configs, logs and stores are in %s\n\n", cluster->folder);
    for (size_t i = 0; i < cluster->member_count; i++) {
        const struct member *member = &cluster->members[i];
        printf("  %-9s proxy %-21s status http://%s/status\n", member->name,
               address_format(&member->listens[SERVICE_HTTP], http),
               address_format(&member->listens[SERVICE_ADMIN], admin));
    }
    const struct member *first = &cluster->members[cluster->member_count > 1];
    printf("\nFetch this twice, or through another node. Cache-Status says where it came from:\n\n"
           "  curl -x http://%s -sS -D - -o /dev/null http://example.com/\n\n"
           "Ctrl-C stops the cluster.\n",
           address_format(&first->listens[SERVICE_HTTP], http));
    fflush(stdout);
}

static bool supervise(struct cluster *cluster, struct error *error)
{
    struct supervisor supervisor;
    supervisor_init(&supervisor, cluster);
    bool started = supervisor_start(&supervisor, error);
    if (started && !supervisor.asked_to_stop) {
        print_guide(cluster);
        started = files_write_manifest(cluster, error);
    }
    if (started)
        supervisor_watch(&supervisor);
    bool stopped_well = supervisor_stop(&supervisor);
    files_remove_manifest(cluster);
    return started && (stopped_well || fail(error, "a node did not stop cleanly"));
}

static bool run_cluster(struct cluster *cluster, const struct arguments *arguments,
                        struct error *error)
{
    int claim = claim_folder(arguments->folder, cluster, error);
    if (claim < 0)
        return false;
    files_remove_manifest(cluster);
    cluster_add_members(cluster, arguments->child_count);
    bool succeeded = ports_assign(cluster, (uint16_t)arguments->first_port, error) &&
                     files_write_configs(cluster, error) && supervise(cluster, error);
    close(claim);
    return succeeded;
}

static enum exit_status run(int argc, char **argv, struct error *error)
{
    struct arguments arguments = {"spirula-cluster", .child_count = 2, .first_port = 3128};
    struct cluster cluster = {0};
    enum exit_status outcome = EXIT_STATUS_BAD_USAGE;
    if (parse_arguments(argc, argv, &arguments, &cluster, error))
        outcome =
            run_cluster(&cluster, &arguments, error) ? EXIT_STATUS_SUCCESS : EXIT_STATUS_FAILURE;
    cluster_release(&cluster);
    return outcome;
}

const struct command up_command = {
    .name = "up",
    .arguments = "[--dir DIR] [--children N] [--port P] [--set KEY=VALUE]... [--include FILE]...",
    .summary = "Run a parent, its tgtd and some children on loopback, until Ctrl-C.",
    .details =
        "  --dir DIR        for configs, logs, stores and cluster.json (./spirula-cluster)\n"
        "  --children N     how many children, all siblings of each other (2)\n"
        "  --port P         the first child's proxy port, which the other ports follow (3128);\n"
        "                   0 picks free ones\n"
        "  --set KEY=VALUE  an option for every node that takes it; parent.KEY or child.KEY\n"
        "                   for one role. `spirula reference options` lists the keys\n"
        "  --include FILE   text for the end of every node's config, such as mirror and rule\n"
        "                   sections. Paths in it should be absolute\n",
    .run = run,
};
