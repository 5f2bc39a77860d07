#include "proxy/daemon/arguments.h"

#include "base/config/reference.h"

#include <getopt.h>
#include <stdlib.h>

static void print_help(const char *program, enum role role)
{
    printf("Usage: %s --config FILE\n"
           "\n"
           "Runs a node of the Spirula web cache in the foreground.\n"
           "\n"
           "  -c, --config FILE  the node's settings\n"
           "  -h, --help         print this help\n"
           "  -V, --version      print the version\n"
           "\n"
           "SIGTERM stops it once the transfers under way have ended, and SIGINT at once.\n"
           "SIGHUP reloads FILE. SIGHUP and SIGUSR1 reopen the access log.\n"
           "\n"
           "FILE holds lines of KEY = VALUE, and # starts a comment. The keys and their\n"
           "defaults are:\n"
           "\n",
           program);
    config_print_help(stdout, role);
}

const char *daemon_read_arguments(const char *program, enum role role, int argc, char **argv,
                                  int *exit_status)
{
    static const struct option options[] = {
        {"config", required_argument, NULL, 'c'},
        {"help", no_argument, NULL, 'h'},
        {"version", no_argument, NULL, 'V'},
        {0},
    };
    const char *path = NULL;
    int letter;
    while ((letter = getopt_long(argc, argv, "c:hV", options, NULL)) == 'c')
        path = optarg;

    *exit_status = EXIT_SUCCESS;
    if (letter == -1 && path && optind == argc)
        return path;
    if (letter == 'h') {
        print_help(program, role);
    } else if (letter == 'V') {
        printf("%s %s\n", program, SPIRULA_VERSION);
    } else {
        if (letter == -1 && optind < argc)
            fprintf(stderr, "%s: unexpected argument '%s'\n", program, argv[optind]);
        fprintf(stderr, "Usage: %s --config FILE\nTry '%s --help' for more.\n", program, program);
        *exit_status = EXIT_USAGE;
    }
    return NULL;
}
