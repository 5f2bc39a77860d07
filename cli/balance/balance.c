#include "cli/balance/trial.h"
#include "cli/common/command.h"

#include <inttypes.h>
#include <jansson.h>
#include <stdio.h>
#include <stdlib.h>

struct comparison {
    bool as_json;
    uint64_t caches;
    struct route_member members[ROUTER_MAX_MEMBERS];
    size_t count;
    struct logged_requests requests;
    struct balance_trial trials[HASH_METHOD_COUNT];
};

static bool add_member(struct comparison *comparison, const char *text, struct error *error)
{
    if (comparison->count == ROUTER_MAX_MEMBERS)
        return fail(error, "a site has at most %d members", ROUTER_MAX_MEMBERS);
    const char *equals = strchr(text, '=');
    char *end = NULL;
    double weight = equals ? strtod(equals + 1, &end) : 1;
    struct span rest = span_of(text), name = span_cut(&rest, '=');
    json_t *printable = json_string(text);
    bool sound = printable && name.len && (!equals || (rest.len && !*end));
    json_decref(printable);
    if (!sound)
        return fail(error, "--member takes HOST:PORT or HOST:PORT=WEIGHT, not \"%s\"", text);
    comparison->members[comparison->count++] = (struct route_member){span_dup(name), weight};
    return true;
}

static bool read_arguments(struct comparison *comparison, int argc, char **argv,
                           struct error *error)
{
    static const struct option options[] = {{"caches", required_argument, NULL, 'c'},
                                            {"member", required_argument, NULL, 'm'},
                                            {"json", no_argument, NULL, 'j'},
                                            {0}};
    uint64_t *caches = &comparison->caches;
    for (int found; (found = command_next_option(argc, argv, options, 1, error)) != OPTIONS_END;) {
        if (found == OPTIONS_BAD || (found == 'm' && !add_member(comparison, optarg, error)))
            return false;
        if (found == 'c' && (!span_to_number(span_of(optarg), caches) || *caches < 2 ||
                             *caches > ROUTER_MAX_MEMBERS))
            return fail(error, "--caches takes a number from 2 to %d, not \"%s\"",
                        ROUTER_MAX_MEMBERS, optarg);
        comparison->as_json |= found == 'j';
    }
    if (*caches && comparison->count > *caches)
        return fail(error, "--member is given more often than --caches allows");
    for (size_t i = comparison->count; i < *caches; i++)
        comparison->members[comparison->count++] =
            (struct route_member){must_format("cache-%zu:3128", i + 1), 1};
    return comparison->count >= 2 || fail(error, "give --caches N, or --member for each cache");
}

static json_t *trial_as_json(const struct comparison *comparison, const struct balance_trial *trial)
{
    json_t *loads = json_object();
    for (size_t i = 0; i < comparison->count; i++)
        json_object_set_new(loads, comparison->members[i].name,
                            json_integer((json_int_t)trial->loads[i]));
    return json_pack("{s:o, s:f, s:f, s:f, s:f, s:f}", "loads", loads, "busiest", trial->busiest,
                     "copies", trial->copies, "moved_mean", trial->moved_mean, "moved_most",
                     trial->moved_most, "lookup_ns", trial->lookup_ns);
}

static void print_json(const struct comparison *comparison)
{
    const struct logged_requests *requests = &comparison->requests;
    json_t *methods = json_object();
    for (size_t i = 0; i < HASH_METHOD_COUNT; i++)
        json_object_set_new(methods, hash_method_names[i],
                            trial_as_json(comparison, &comparison->trials[i]));
    json_t *all = json_pack(
        "{s:I, s:I, s:I, s:I, s:I, s:o}", "requests", (json_int_t)requests->count, "urls",
        (json_int_t)requests->url_count, "unreadable_lines", (json_int_t)requests->unreadable_lines,
        "unrouted_lines", (json_int_t)requests->unrouted_lines, "urls_without_address",
        (json_int_t)requests->urls_without_address, "methods", methods);
    json_dumpf(all, stdout, JSON_INDENT(2) | JSON_REAL_PRECISION(6));
    putchar('\n');
    json_decref(all);
}

static void print_tables(const struct comparison *comparison)
{
    const struct logged_requests *requests = &comparison->requests;
    printf("%zu requests for %zu URLs. Left out: %" PRIu64 " unreadable lines, and %" PRIu64
           " with no http or https URL.\n",
           requests->count, requests->url_count, requests->unreadable_lines,
           requests->unrouted_lines);
    if (requests->urls_without_address)
        printf("The log has no origin address for %zu URLs: static hashes their host names.\n",
               requests->urls_without_address);
    printf("\n%-12s%14s%12s%13s%13s%11s\n", "Method", "Busiest/mean", "Copies/URL", "Moved, mean",
           "Moved, most", "ns/lookup");
    for (size_t i = 0; i < HASH_METHOD_COUNT; i++) {
        const struct balance_trial *trial = &comparison->trials[i];
        printf("%-12s%14.2f%12.2f%12.1f%%%12.1f%%%11.0f\n", hash_method_names[i], trial->busiest,
               trial->copies, 100 * trial->moved_mean, 100 * trial->moved_most, trial->lookup_ns);
    }
    printf("\n%-27s", "Requests");
    for (size_t i = 0; i < HASH_METHOD_COUNT; i++)
        printf("%12s", hash_method_names[i]);
    for (size_t member = 0; member < comparison->count; member++) {
        printf("\n%-27s", comparison->members[member].name);
        for (size_t i = 0; i < HASH_METHOD_COUNT; i++)
            printf("%12" PRIu64, comparison->trials[i].loads[member]);
    }
    putchar('\n');
}

static bool compare(struct comparison *comparison, const char *path, struct error *error)
{
    if (!logged_requests_read(&comparison->requests, path, error))
        return false;
    for (enum hash_method method = 0; method < HASH_METHOD_COUNT; method++)
        if (!trial_run(&comparison->trials[method], method, comparison->members, comparison->count,
                       &comparison->requests, error))
            return false;
    (comparison->as_json ? print_json : print_tables)(comparison);
    return true;
}

static enum exit_status run(int argc, char **argv, struct error *error)
{
    struct comparison comparison = {0};
    enum exit_status outcome = EXIT_STATUS_BAD_USAGE;
    if (read_arguments(&comparison, argc, argv, error))
        outcome =
            compare(&comparison, argv[optind], error) ? EXIT_STATUS_SUCCESS : EXIT_STATUS_FAILURE;
    logged_requests_free(&comparison.requests);
    for (size_t i = 0; i < comparison.count; i++)
        free((char *)comparison.members[i].name);
    return outcome;
}

const struct command balance_command = {
    .name = "balance",
    .arguments = "LOG --caches N [--member HOST:PORT[=WEIGHT]]... [--json]",
    .summary = "Compare the hash routing methods on an access log.",
    .details = "  LOG         in Squid's native format, plain or compressed with gzip\n"
               "  --caches N  the size of the site, from 2 to 256\n"
               "  --member M  a real child, as its siblings name it; the rest are made up\n"
               "  --json      print one object instead of tables\n\n"
               "\"Moved\" is the share of URLs that change owner when one cache leaves. No name\n"
               "is resolved: static takes an origin's address from the URL or from a direct\n"
               "fetch in the log, and otherwise hashes the host's name.\n",
    .run = run,
};
