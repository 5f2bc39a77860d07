#include "cli/common/command.h"

int command_next_option(int argc, char **argv, const struct option *options, int operand_count,
                        struct error *error)
{
    int found = getopt_long(argc, argv, ":", options, NULL);
    if (found == ':')
        fail(error, "%s needs a value", argv[optind - 1]);
    else if (found == '?' && optopt)
        fail(error, "unknown option -%c", optopt);
    else if (found == '?')
        fail(error, "unknown option %s", argv[optind - 1]);
    else if (found == OPTIONS_END && argc - optind > operand_count)
        fail(error, "unexpected argument \"%s\"", argv[optind + operand_count]);
    else if (found == OPTIONS_END && argc - optind < operand_count)
        fail(error, "an argument is missing");
    else
        return found;
    return OPTIONS_BAD;
}
