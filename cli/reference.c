#include "base/config/reference.h"
#include "base/metrics/metrics.h"
#include "cli/common/command.h"

#include <stdio.h>
#include <string.h>

static enum exit_status run(int argc, char **argv, struct error *error)
{
    static const struct option no_options[] = {{0}};
    if (command_next_option(argc, argv, no_options, 1, error) == OPTIONS_BAD)
        return EXIT_STATUS_BAD_USAGE;
    const char *topic = argv[optind];
    if (strcmp(topic, "options") == 0) {
        config_print_reference(stdout);
    } else if (strcmp(topic, "metrics") == 0) {
        counters_print_reference(stdout);
    } else {
        fail(error, "there is no reference for \"%s\"", topic);
        return EXIT_STATUS_BAD_USAGE;
    }
    return EXIT_STATUS_SUCCESS;
}

const struct command reference_command = {
    .name = "reference",
    .arguments = "options|metrics",
    .summary = "Print a reference page, in Markdown.",
    .details = "  options  every key of the config file\n"
               "  metrics  everything that /metrics reports\n",
    .run = run,
};
