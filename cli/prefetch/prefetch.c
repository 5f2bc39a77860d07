#include "base/units.h"
#include "cli/common/command.h"
#include "cli/common/own_address.h"
#include "cli/prefetch/run.h"
#include "proxy/core/ask.h"

#define USUAL_PORT 3128
/* Lets the node's own timeouts, and its account of what failed, come first. */
#define GRACE_MS 10000

struct arguments {
    const char *config_path;
    struct text fields;
    struct prefetch_plan plan;
};

static bool take_proxy(struct span text, struct hop *node, struct error *error)
{
    if (span_starts_with(text, SPAN("http://")))
        text = span_skip(text, strlen("http://"));
    text.len -= span_ends_with(text, SPAN("/"));
    node->port = USUAL_PORT;
    return split_host_port(text, &node->host, &node->port) ||
           fail(error, "--proxy takes HOST or HOST:PORT, not \"%s\"", optarg);
}

static bool take_field(const char *line, struct text *fields, struct error *error)
{
    struct text request = {0};
    struct http_head head;
    text_format(&request, "GET / HTTP/1.1\r\nHost: a\r\n%s\r\n\r\n", line);
    bool is_field = !strpbrk(line, "\r\n") && !http_parse_request(text_span(&request), &head) &&
                    head.field_count == 2;
    text_free(&request);
    text_format(fields, "%s\r\n", line);
    return is_field || fail(error, "--header takes 'NAME: VALUE', not \"%s\"", line);
}

static bool take_rate(struct span text, uint64_t *bytes_per_s, struct error *error)
{
    if (span_ends_with(text, SPAN("/s")))
        text.len -= strlen("/s");
    /* Links are quoted in bits, and a size would take 10Mb for eight times that. */
    bool may_be_bits = span_ends_with(text, SPAN("b"));
    return (!may_be_bits && size_parse(text, bytes_per_s)) ||
           fail(error, "--rate takes bytes a second, such as 500K or 10M, not \"%s\"", optarg);
}

static bool take_option(int letter, struct arguments *arguments, struct error *error)
{
    struct prefetch_plan *plan = &arguments->plan;
    switch (letter) {
    case 'c':
        arguments->config_path = optarg;
        return true;
    case 'x':
        return take_proxy(span_of(optarg), &plan->route.node, error);
    case 'H':
        return take_field(optarg, &arguments->fields, error);
    case 'r':
        return take_rate(span_of(optarg), &plan->bytes_per_s, error);
    case 'p':
        return (span_to_number(span_of(optarg), &plan->parallel) && plan->parallel >= 1 &&
                plan->parallel <= MAX_PARALLEL) ||
               fail(error, "--parallel takes a number from 1 to %d, not \"%s\"", MAX_PARALLEL,
                    optarg);
    default:
        return false;
    }
}

static bool parse_arguments(int argc, char **argv, struct arguments *arguments, struct error *error)
{
    static const struct option options[] = {
        {"config", required_argument, NULL, 'c'}, {"proxy", required_argument, NULL, 'x'},
        {"header", required_argument, NULL, 'H'}, {"parallel", required_argument, NULL, 'p'},
        {"rate", required_argument, NULL, 'r'},   {0}};
    for (int found; (found = command_next_option(argc, argv, options, 1, error)) != OPTIONS_END;)
        if (!take_option(found, arguments, error))
            return false;
    /* Some origins refuse a request without one. */
    const struct text *given = &arguments->fields;
    *text_reserve(&arguments->fields, 1) = '\0';
    if (!strcasestr(given->at, "User-Agent:"))
        text_add(&arguments->fields, SPAN("User-Agent: spirula-prefetch/" SPIRULA_VERSION "\r\n"));
    text_add(&arguments->fields, SPAN(PREFETCH_FIELD));
    arguments->plan.route.fields = text_span(given);
    return arguments->config_path || arguments->plan.route.node.host.len ||
           fail(error, "name the node with --config or --proxy");
}

static bool load_list(struct prefetch_plan plan, const char *path, struct error *error)
{
    const struct config *config = plan.config;
    struct hop *node = &plan.route.node;
    char ip[ADDRESS_TEXT_SIZE];
    if (!node->host.len) {
        struct address address = own_address(config->http_listen.items[0]);
        node->host = span_of(address_format_ip(&address, ip));
        node->port = address_port(&address);
    }
    node->trusted = true;
    node->silence_ms = config->connect_timeout + config->upstream_timeout + GRACE_MS;
    struct url_list list;
    bool loaded = url_list_read(&list, path, error) && prefetch_run(&plan, &list, error);
    url_list_release(&list);
    return loaded;
}

static bool prefetch(const struct arguments *arguments, const char *list_path, struct error *error)
{
    const char *path = arguments->config_path;
    struct config *config =
        path ? config_load(path, ROLE_ANY, error) : config_parse("", ROLE_ANY, error);
    if (!config)
        return false;
    struct mirrors mirrors;
    struct prefetch_plan plan = arguments->plan;
    plan.config = config;
    plan.route.mirrors = path ? &mirrors : NULL;
    bool loaded = mirrors_init(&mirrors, config, error) && load_list(plan, list_path, error);
    mirrors_free(&mirrors);
    config_free(config);
    return loaded;
}

static enum exit_status run(int argc, char **argv, struct error *error)
{
    struct arguments arguments = {.plan.parallel = 4};
    enum exit_status outcome = EXIT_STATUS_BAD_USAGE;
    if (parse_arguments(argc, argv, &arguments, error))
        outcome =
            prefetch(&arguments, argv[optind], error) ? EXIT_STATUS_SUCCESS : EXIT_STATUS_FAILURE;
    text_free(&arguments.fields);
    return outcome;
}

const struct command prefetch_command = {
    .name = "prefetch",
    .arguments = "--config FILE | --proxy HOST[:PORT] [OPTION]... LIST",
    .summary = "Load a list of URLs into a node's cache, ahead of their use.",
    .details = "  LIST                    a URL on each line; # starts a comment; - is stdin\n"
               "  --config FILE           the node's config, for its address and its mirror sites\n"
               "  --proxy HOST[:PORT]     the node, if it is on another host (port 3128)\n"
               "  --parallel N            how many URLs at a time (4)\n"
               "  --rate SIZE             the most bytes a second, such as 10M (no limit)\n"
               "  --header 'NAME: VALUE'  a field that the clients will send, for origins that\n"
               "                          vary by it, such as 'Accept-Encoding: gzip, deflate'\n",
    .run = run,
};
