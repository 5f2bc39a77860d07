#include "base/config/config.h"
#include "base/secret.h"
#include "cli/common/command.h"

#include <stdio.h>

static bool print_credentials(const char *config_path, struct error *error)
{
    struct config *config = config_load(config_path, ROLE_ANY, error);
    if (!config)
        return false;
    struct secret secret;
    bool loaded = secret_load(config->secret_file, false, &secret, error);
    config_free(config);
    if (!loaded)
        return false;
    char password[CHAP_PASSWORD_SIZE];
    secret_chap_password(&secret, password);
    printf("user %s\npassword %s\n", CHAP_USER, password);
    secret_chap_target_password(&secret, password);
    printf("target-user %s\ntarget-password %s\n", CHAP_TARGET_USER, password);
    return true;
}

static enum exit_status run(int argc, char **argv, struct error *error)
{
    static const struct option options[] = {{"config", required_argument, NULL, 'c'}, {0}};
    const char *config_path = NULL;
    for (int found; (found = command_next_option(argc, argv, options, 0, error)) != OPTIONS_END;) {
        if (found == OPTIONS_BAD)
            return EXIT_STATUS_BAD_USAGE;
        config_path = optarg;
    }
    if (!config_path) {
        fail(error, "--config is missing");
        return EXIT_STATUS_BAD_USAGE;
    }
    return print_credentials(config_path, error) ? EXIT_STATUS_SUCCESS : EXIT_STATUS_FAILURE;
}

const struct command chap_command = {
    .name = "chap",
    .arguments = "--config FILE",
    .summary = "Print the mutual CHAP users and passwords for a login to the parent.",
    .details =
        "  --config FILE  any node's config; the passwords are derived from its secret_file\n",
    .run = run,
};
