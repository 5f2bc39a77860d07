#pragma once

#include "base/config/config.h"

#define EXIT_USAGE 2

/* Returns the config's path. If the arguments ask for help or the version, or are wrong, it prints
 * the answer and returns NULL with an exit status. */
const char *daemon_read_arguments(const char *program, enum role role, int argc, char **argv,
                                  int *exit_status);
