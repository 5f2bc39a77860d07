/* A subcommand of `spirula`. Each has a file of its own, and a row in main.c. */
#pragma once

#include "base/error.h"

#include <getopt.h>

enum exit_status {
    EXIT_STATUS_SUCCESS,
    EXIT_STATUS_FAILURE,
    EXIT_STATUS_BAD_USAGE,
};

struct command {
    const char *name;
    const char *arguments;
    const char *summary;
    const char *details; /* for its --help */
    /* argv[0] is the command's name. Sets `error` unless it succeeds. */
    enum exit_status (*run)(int argc, char **argv, struct error *error);
};

extern const struct command init_command, check_command, prefetch_command;
extern const struct command up_command, balance_command, chap_command, reference_command;
extern const struct command store_command, replay_command, purge_command, status_command;

#define CONFIG_FOLDER "/etc/spirula"

#define OPTIONS_END (-1)
#define OPTIONS_BAD '?'

/* The next option's `val`, with its value in `optarg`. After OPTIONS_END, exactly `operand_count`
 * arguments are left, from argv[optind] on. OPTIONS_BAD comes with an error. */
int command_next_option(int argc, char **argv, const struct option *options, int operand_count,
                        struct error *error);
