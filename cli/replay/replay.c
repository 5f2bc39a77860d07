#include "base/units.h"
#include "cli/common/command.h"
#include "cli/replay/report.h"

static const unsigned default_size_percents[] = {1, 5, 20};
#define MAX_TRIALS (COUNT_OF(default_size_percents) * POLICY_KINDS * 2)

struct arguments {
    uint64_t size; /* 0 if not given */
    struct replacement_settings settings;
    bool has_policy, has_partition, has_shares;
    bool by_url, json;
};

static bool take_option(int option, struct arguments *arguments, struct error *error)
{
    struct replacement_settings *settings = &arguments->settings;
    struct span value = span_of(optarg);
    switch (option) {
    case 's':
        return (size_parse(value, &arguments->size) && arguments->size > 0 &&
                arguments->size <= INT64_MAX) ||
               fail(error, "--size takes a size above 0, such as 500M, not \"%s\"", optarg);
    case 'p':
        arguments->has_policy = true;
        return replacement_parse_policy(value, settings, error) ||
               fail(error, "--policy: %s", error->text);
    case 't':
        arguments->has_partition = true;
        return replacement_parse_partition(value, settings, error) ||
               fail(error, "--partition: %s", error->text);
    case 'w':
        arguments->has_shares = true;
        return replacement_parse_shares(value, settings, error) ||
               fail(error, "--shares: %s", error->text);
    case 'l':
        settings->lends = true;
        return true;
    case 'u':
        arguments->by_url = true;
        return true;
    case 'j':
        arguments->json = true;
        return true;
    default:
        return false;
    }
}

static bool parse_arguments(int argc, char **argv, struct arguments *arguments, struct error *error)
{
    static const struct option options[] = {{"size", required_argument, NULL, 's'},
                                            {"policy", required_argument, NULL, 'p'},
                                            {"partition", required_argument, NULL, 't'},
                                            {"shares", required_argument, NULL, 'w'},
                                            {"lend", no_argument, NULL, 'l'},
                                            {"by-url", no_argument, NULL, 'u'},
                                            {"json", no_argument, NULL, 'j'},
                                            {0}};
    for (int option; (option = command_next_option(argc, argv, options, 1, error)) != OPTIONS_END;)
        if (!take_option(option, arguments, error))
            return false;
    /* A size and a policy name one run. */
    arguments->has_partition |= arguments->size > 0 && arguments->has_policy;
    if (arguments->has_partition && !arguments->settings.partitioned &&
        (arguments->has_shares || arguments->settings.lends))
        return fail(error, "--shares and --lend need --partition type");
    return true;
}

/* Runs each choice that the arguments leave open, and returns how many there were. */
static size_t run_trials(struct trace *trace, const struct arguments *arguments, uint64_t size,
                         struct replay_trial *trials)
{
    size_t count = 0;
    for (int partitioned = 0; partitioned <= !arguments->has_partition; partitioned++) {
        for (size_t kind = 0; kind < (arguments->has_policy ? 1 : POLICY_KINDS); kind++) {
            struct replacement_settings settings = arguments->settings;
            settings.partitioned |= partitioned;
            if (!arguments->has_policy)
                replacement_use_policy(&settings, kind);
            if (!arguments->has_shares)
                demand_shares(&trace->demand, settings.shares);
            trials[count++] =
                (struct replay_trial){size, settings, trace_run(trace, &settings, size)};
        }
    }
    return count;
}

static void compare(struct trace *trace, const struct arguments *arguments)
{
    struct replay_trial trials[MAX_TRIALS];
    size_t count = 0;
    for (size_t i = 0; i < (arguments->size ? 1 : COUNT_OF(default_size_percents)); i++) {
        uint64_t part = (uint64_t)((double)trace->distinct_bytes * default_size_percents[i] / 100);
        count +=
            run_trials(trace, arguments, arguments->size ? arguments->size : part, trials + count);
    }
    (arguments->json ? report_as_json : report_as_table)(trace, trials, count);
}

static enum exit_status run(int argc, char **argv, struct error *error)
{
    struct arguments arguments = {0};
    if (!parse_arguments(argc, argv, &arguments, error))
        return EXIT_STATUS_BAD_USAGE;
    struct trace trace;
    bool loaded = trace_load(&trace, argv[optind], arguments.by_url, error);
    if (loaded)
        compare(&trace, &arguments);
    trace_free(&trace);
    return loaded ? EXIT_STATUS_SUCCESS : EXIT_STATUS_FAILURE;
}

const struct command replay_command = {
    .name = "replay",
    .arguments = "LOG [--size BYTES] [--policy NAME] [--partition none|type] [OPTION]...",
    .summary = "Compare replacement policies and store sizes on an access log.",
    .details = "LOG is in Squid's native or the combined format, plain or gzip. With --size and\n"
               "--policy there is one run. Otherwise whatever is left open is compared.\n\n"
               "  --size BYTES     such as 500M; by default 1%, 5% and 20% of the distinct bytes\n"
               "  --policy NAME    s3fifo, lru, lfu or size; with exceptions, `lru,image=lfu`\n"
               "  --partition HOW  none, or type for image, text, application and other\n"
               "  --shares SHARES  learnt, or `image=40,text=30,...`; by default the whole log's\n"
               "  --lend           let partitions borrow unused space\n"
               "  --by-url         count a URL as one object even if its logged size varies\n"
               "  --json           print one JSON object\n",
    .run = run,
};
