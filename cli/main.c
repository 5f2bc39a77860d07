#include "cli/common/command.h"

#include <stdio.h>
#include <string.h>

// clang-format off
static const struct command *const commands[] = {
    &up_command,
    &init_command,
    &check_command,
    &status_command,
    &prefetch_command,
    &purge_command,
    &balance_command,
    &store_command,
    &replay_command,
    &chap_command,
    &reference_command,
};
// clang-format on

static void print_overview(FILE *out)
{
    fputs("Usage: spirula COMMAND [ARGUMENT]...\n"
          "       spirula --help | --version\n\n"
          "Commands:\n",
          out);
    for (size_t i = 0; i < COUNT_OF(commands); i++)
        fprintf(out, "  %-10s %s\n", commands[i]->name, commands[i]->summary);
    fputs("\n`spirula COMMAND --help` says more.\n", out);
}

static void print_usage(const struct command *command, FILE *out)
{
    fprintf(out, "Usage: spirula %s %s\n", command->name, command->arguments);
}

static bool asks_for_help(const char *argument)
{
    return strcmp(argument, "--help") == 0 || strcmp(argument, "-h") == 0;
}

static enum exit_status run(const struct command *command, int argc, char **argv)
{
    for (int i = 1; i < argc; i++) {
        if (asks_for_help(argv[i])) {
            print_usage(command, stdout);
            printf("%s\n\n%s", command->summary, command->details);
            return EXIT_STATUS_SUCCESS;
        }
    }
    struct error error = {""};
    enum exit_status outcome = command->run(argc, argv, &error);
    if (outcome != EXIT_STATUS_SUCCESS)
        fprintf(stderr, "spirula %s: %s\n", command->name, error.text);
    if (outcome == EXIT_STATUS_BAD_USAGE)
        print_usage(command, stderr);
    return outcome;
}

int main(int argc, char **argv)
{
    if (argc < 2) {
        print_overview(stderr);
        return EXIT_STATUS_BAD_USAGE;
    }
    if (asks_for_help(argv[1])) {
        print_overview(stdout);
        return EXIT_STATUS_SUCCESS;
    }
    if (strcmp(argv[1], "--version") == 0) {
        puts("spirula " SPIRULA_VERSION);
        return EXIT_STATUS_SUCCESS;
    }
    for (size_t i = 0; i < COUNT_OF(commands); i++)
        if (strcmp(argv[1], commands[i]->name) == 0)
            return run(commands[i], argc - 1, argv + 1);
    fprintf(stderr, "spirula: unknown command \"%s\"\n", argv[1]);
    print_overview(stderr);
    return EXIT_STATUS_BAD_USAGE;
}
