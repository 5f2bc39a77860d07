#include "base/config/table.h"
#include "base/file.h"
#include "cli/common/command.h"
#include "cli/init/draft.h"
#include "cli/init/install.h"

#include <stdio.h>
#include <stdlib.h>

struct arguments {
    const char *output;
    bool overwrite;
    bool has_parent;
    struct draft draft;
};

static bool take_setting(struct draft *draft, const char *text, struct error *error)
{
    const char *equals = strchr(text, '=');
    if (!equals)
        return fail(error, "--set takes KEY=VALUE, not \"%s\"", text);
    struct span key = span_trim((struct span){text, (size_t)(equals - text)});
    return draft_set(draft, key, equals + 1, error);
}

static bool take_option(int letter, struct arguments *arguments, struct error *error)
{
    struct draft *draft = &arguments->draft;
    switch (letter) {
    case 'o':
        arguments->output = optarg;
        return *optarg || fail(error, "--output is empty");
    case 'f':
        arguments->overwrite = true;
        return true;
    case 'p':
        arguments->has_parent = true;
        return draft_add_peer(draft, "parent", optarg, error);
    case 'b':
        return draft_add_peer(draft, "sibling", optarg, error);
    case 'a':
        return draft_allow(draft, "allow_clients", optarg, error);
    case 'c':
        return draft_allow(draft, "allow_children", optarg, error) &&
               draft_allow(draft, "allow_clients", optarg, error);
    case 'd':
        return draft_set(draft, SPAN("state_dir"), optarg, error);
    case 'k':
        return draft_set(draft, SPAN("secret_file"), optarg, error);
    case 'z':
        return draft_set(draft, SPAN("store_size"), optarg, error);
    case 's':
        return take_setting(draft, optarg, error);
    default:
        return false;
    }
}

static bool parse_arguments(int argc, char **argv, struct arguments *arguments, struct error *error)
{
    static const struct option options[] = {{"output", required_argument, NULL, 'o'},
                                            {"force", no_argument, NULL, 'f'},
                                            {"parent", required_argument, NULL, 'p'},
                                            {"sibling", required_argument, NULL, 'b'},
                                            {"allow", required_argument, NULL, 'a'},
                                            {"children", required_argument, NULL, 'c'},
                                            {"state-dir", required_argument, NULL, 'd'},
                                            {"secret-file", required_argument, NULL, 'k'},
                                            {"store-size", required_argument, NULL, 'z'},
                                            {"set", required_argument, NULL, 's'},
                                            {0}};
    bool is_parent = argc > 1 && strcmp(argv[1], "parent") == 0;
    if (!is_parent && (argc < 2 || strcmp(argv[1], "child") != 0))
        return fail(error, "say first whether this host is the parent or a child");
    arguments->draft.role = is_parent ? ROLE_PARENT : ROLE_CHILD;
    arguments->output = is_parent ? CONFIG_FOLDER "/parent.conf" : CONFIG_FOLDER "/child.conf";
    int found;
    while ((found = command_next_option(argc - 1, argv + 1, options, 0, error)) != OPTIONS_END)
        if (!take_option(found, arguments, error))
            return false;
    return is_parent || arguments->has_parent || fail(error, "a child needs --parent HOST");
}

static bool set_unless_given(struct draft *draft, const char *key, const char *folder,
                             const char *file, struct error *error)
{
    char *path = must_format("%s/%s", folder, file);
    bool is_set = draft_value(draft, key) || draft_set(draft, span_of(key), path, error);
    free(path);
    return is_set;
}

/* Whoever moves the config or the state out of the system's folders wants the rest to follow. */
static bool place_files(struct arguments *arguments, struct error *error)
{
    struct draft *draft = &arguments->draft;
    const char *state_dir = draft_value(draft, "state_dir");
    char *folder = path_folder(arguments->output);
    bool placed = set_unless_given(draft, "secret_file", folder, "secret", error) &&
                  set_unless_given(draft, "access_log", state_dir ? state_dir : "/var/log/spirula",
                                   "access.log", error);
    free(folder);
    return placed;
}

static struct config *read_back(const struct text *text, enum role role, struct error *error)
{
    struct config *config = config_parse(text->at, role, error);
    const char *after_place = config ? NULL : strstr(error->text, ": ");
    if (after_place)
        fail(error, "%s", after_place + 2); /* a line of a file never written helps nobody */
    return config;
}

static void print_secret_step(const struct config *config)
{
    if (config->role == ROLE_PARENT)
        printf("  - Copy the cluster secret, %s, to every child by a private way such as scp.\n",
               config->secret_file);
    else
        printf("  - Bring a copy of the parent's secret here, and put it in place:\n"
               "      install -m 600 %sCOPY %s\n",
               service_account() ? "-o " SERVICE_ACCOUNT " " : "", config->secret_file);
}

static void print_next_steps(const struct arguments *arguments, const struct config *config,
                             const char *missing_folder)
{
    const char *role = role_name(config->role), *path = arguments->output;
    bool is_parent = config->role == ROLE_PARENT;
    printf("Wrote %s. Next:\n\n", path);
    if (missing_folder)
        printf("  - Make the folders that it names (%s).\n", missing_folder);
    if (!draft_value(&arguments->draft, is_parent ? "allow_children" : "allow_clients"))
        printf("  - Only this host is let in so far. Add your %s.\n",
               is_parent ? "children's networks to allow_children and allow_clients"
                         : "clients' networks to allow_clients");
    print_secret_step(config);
    printf("  - Check the set-up:\n      spirula check --config %s\n", path);
    char *packaged_path = must_format(CONFIG_FOLDER "/%s.conf", role);
    if (service_account() && span_equal(span_of(path), span_of(packaged_path)))
        printf("  - Start it:\n      systemctl enable --now spirula-%s\n", role);
    else
        printf("  - Start it:\n      spirula-%s --config %s\n", role, path);
    free(packaged_path);
}

static bool set_up(struct arguments *arguments, struct error *error)
{
    if (!place_files(arguments, error))
        return false;
    struct text text = {0};
    draft_write(&arguments->draft, &text);
    struct config *config = read_back(&text, arguments->draft.role, error);
    bool written = config && install_config(arguments->output, text_span(&text), config,
                                            arguments->overwrite, error);
    /* No failure: the config may be meant for another host. */
    if (written)
        print_next_steps(arguments, config, install_folders(config, error) ? NULL : error->text);
    config_free(config);
    text_free(&text);
    return written;
}

static enum exit_status run(int argc, char **argv, struct error *error)
{
    struct arguments arguments = {0};
    enum exit_status outcome = EXIT_STATUS_BAD_USAGE;
    if (parse_arguments(argc, argv, &arguments, error))
        outcome = set_up(&arguments, error) ? EXIT_STATUS_SUCCESS : EXIT_STATUS_FAILURE;
    draft_release(&arguments.draft);
    return outcome;
}

const struct command init_command = {
    .name = "init",
    .arguments = "parent [OPTION]... | child --parent HOST [OPTION]...",
    .summary = "Write a short config for this host, and for a parent the cluster secret.",
    .details =
        "  --parent HOST[:PORT]   a child's parent, and its proxy port (3128)\n"
        "  --sibling HOST[:PORT]  another child at the same site\n"
        "  --children NETWORK     where a parent's children are, such as 10.0.0.0/8\n"
        "  --allow NETWORK        where clients are. Each of these four may be repeated\n"
        "  --store-size SIZE      of the store file (10G)\n"
        "  --state-dir DIR        for the store, and then also the access log (/var/lib/spirula)\n"
        "  --secret-file FILE     the cluster secret (`secret`, beside the config)\n"
        "  --set KEY=VALUE        any other option; `spirula reference options` lists the keys\n"
        "  --output FILE          the config (" CONFIG_FOLDER "/parent.conf or child.conf)\n"
        "  --force                replace an existing config; never the secret\n",
    .run = run,
};
