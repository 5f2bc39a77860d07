#include "base/config/table.h"
#include "base/units.h"
#include "cli/check/checker.h"
#include "cli/common/command.h"
#include "proxy/upstream/exchange.h"
#include "proxy/upstream/upstreams.h"

#include <signal.h>
#include <stdio.h>
#include <unistd.h>

struct arguments {
    const char *path;
    enum role role; /* 0 unless given */
    bool config_only;
    int64_t timeout_ms;
};

static bool take_option(int letter, struct arguments *arguments, struct error *error)
{
    switch (letter) {
    case 'c':
        arguments->path = optarg;
        return true;
    case 'o':
        arguments->config_only = true;
        return true;
    case 'r':
        arguments->role = strcmp(optarg, "parent") == 0 ? ROLE_PARENT : ROLE_CHILD;
        return strcmp(optarg, role_name(arguments->role)) == 0 ||
               fail(error, "--role takes parent or child, not \"%s\"", optarg);
    case 't':
        return (duration_parse(span_of(optarg), &arguments->timeout_ms) && arguments->timeout_ms) ||
               fail(error, "--timeout takes a duration such as 5s, not \"%s\"", optarg);
    default:
        return false;
    }
}

static bool find_config(struct arguments *arguments, struct error *error)
{
    static const char *const usual[] = {CONFIG_FOLDER "/child.conf", CONFIG_FOLDER "/parent.conf"};
    bool has_child = access(usual[0], F_OK) == 0, has_parent = access(usual[1], F_OK) == 0;
    arguments->path = usual[has_parent];
    return has_child != has_parent || fail(error, "say which config with --config");
}

static bool parse_arguments(int argc, char **argv, struct arguments *arguments, struct error *error)
{
    static const struct option options[] = {{"config", required_argument, NULL, 'c'},
                                            {"config-only", no_argument, NULL, 'o'},
                                            {"role", required_argument, NULL, 'r'},
                                            {"timeout", required_argument, NULL, 't'},
                                            {0}};
    for (int found; (found = command_next_option(argc, argv, options, 0, error)) != OPTIONS_END;)
        if (!take_option(found, arguments, error))
            return false;
    return arguments->path || find_config(arguments, error);
}

/* Its options tell whose it is. Where they do not, its name does. */
static struct config *load(const char *path, enum role role, struct error *error)
{
    if (role)
        return config_load(path, role, error);
    struct config *config = config_load(path, ROLE_ANY, error);
    if (!config)
        return NULL;
    config_free(config);
    enum role named = strstr(basename(path), "parent") ? ROLE_PARENT : ROLE_CHILD;
    struct error ignored;
    config = config_load(path, named, error);
    return config ? config : config_load(path, ROLE_ANY & ~named, &ignored);
}

static void check_peers(struct checker *checker)
{
    signal(SIGPIPE, SIG_IGN);
    checker->loop = loop_new("check");
    checker->upstreams = upstreams_new(checker->loop, checker->config, NULL);
    check_parents(checker);
    check_siblings(checker);
    upstreams_free(checker->upstreams);
    loop_free(checker->loop);
}

static void check_all(struct checker *checker, const struct arguments *arguments)
{
    struct error error;
    const char *role = role_name(checker->config->role);
    if (!check_settings(checker->config, &error)) {
        report_failure(checker, "config: %s: %s", arguments->path, error.text);
        return;
    }
    report_ok("config: %s is a %s's, and valid", arguments->path, role);
    if (arguments->config_only)
        return;
    check_files(checker, arguments->path);
    check_host(checker);
    check_peers(checker);
}

static enum exit_status run(int argc, char **argv, struct error *error)
{
    struct arguments arguments = {.timeout_ms = 5000};
    if (!parse_arguments(argc, argv, &arguments, error))
        return EXIT_STATUS_BAD_USAGE;
    struct config *config = load(arguments.path, arguments.role, error);
    struct checker checker = {.config = config, .timeout_ms = arguments.timeout_ms};
    if (config)
        check_all(&checker, &arguments);
    else
        report_failure(&checker, "config: %s", error->text);
    config_free(config);
    fail(error, "%u check%s failed", checker.failures, checker.failures == 1 ? "" : "s");
    return checker.failures ? EXIT_STATUS_FAILURE : EXIT_STATUS_SUCCESS;
}

const struct command check_command = {
    .name = "check",
    .arguments = "[--config FILE] [--config-only] [--role parent|child] [--timeout DURATION]",
    .summary = "Try a node's config, files, ports and peers, and say how to mend what fails.",
    .details = "  --config FILE       the node's config (the one in " CONFIG_FOLDER ")\n"
               "  --config-only       only validate the file, as before a reload\n"
               "  --role ROLE         whose config it is, if neither its options nor its name say\n"
               "  --timeout DURATION  how long to wait for each answer (5s)\n\n"
               "The node may be running. The exit status is 1 if a check fails; warnings pass.\n",
    .run = run,
};
