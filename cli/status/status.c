#include "proxy/status/status.h"
#include "base/config/config.h"
#include "cli/common/admin_client.h"
#include "cli/common/command.h"
#include "cli/common/own_address.h"
#include "cli/status/view.h"
#include "proxy/status/overview.h"
#include "proxy/status/wording.h"

#include <stdlib.h>
#include <unistd.h>

struct arguments {
    const char *config_path;
    struct address admin; /* AF_UNSPEC unless given */
    bool as_json;
};

/* Also in the form that a browser's address bar has. */
static bool take_admin(const char *given, struct address *admin, struct error *error)
{
    struct span rest = span_of(given);
    if (span_starts_with(rest, SPAN("http://")))
        rest = span_skip(rest, strlen("http://"));
    struct span host;
    uint16_t port = 0;
    bool parsed =
        split_host_port(span_cut(&rest, '/'), &host, &port) && port != 0 &&
        address_from_ip(span_equal_nocase(host, SPAN("localhost")) ? SPAN("127.0.0.1") : host, port,
                        admin);
    return parsed ||
           fail(error, "--admin takes IP:PORT, such as 127.0.0.1:3129, not \"%s\"", given);
}

static bool read_arguments(int argc, char **argv, struct arguments *arguments, struct error *error)
{
    static const struct option options[] = {{"config", required_argument, NULL, 'c'},
                                            {"admin", required_argument, NULL, 'a'},
                                            {"json", no_argument, NULL, 'j'},
                                            {0}};
    for (int found; (found = command_next_option(argc, argv, options, 0, error)) != OPTIONS_END;) {
        if (found == OPTIONS_BAD || (found == 'a' && !take_admin(optarg, &arguments->admin, error)))
            return false;
        if (found == 'c')
            arguments->config_path = optarg;
        arguments->as_json |= found == 'j';
    }
    bool has_admin = arguments->admin.any.sa_family != AF_UNSPEC;
    return has_admin != (arguments->config_path != NULL) ||
           fail(error, "name the node with either --config or --admin");
}

static bool find_admin(const char *config_path, struct address *admin, struct error *error)
{
    struct config *config = config_load(config_path, ROLE_ANY, error);
    if (!config)
        return false;
    *admin = own_address(config->admin_listen);
    config_free(config);
    if (admin->any.sa_family == AF_UNSPEC)
        return fail(error, "%s turns the admin port off; set admin_listen", config_path);
    return address_port(admin) ||
           fail(error, "%s lets the node pick its admin port; give it with --admin", config_path);
}

static bool wants_colour(void)
{
    return isatty(STDOUT_FILENO) && !span_of(getenv("NO_COLOR")).len &&
           !span_equal(span_of(getenv("TERM")), SPAN("dumb"));
}

static void print_status(const json_t *status, bool as_json)
{
    if (as_json) {
        json_dumpf(status, stdout, JSON_INDENT(2) | STATUS_JSON_FLAGS);
        putchar('\n');
    } else {
        json_t *overview = overview_of(status);
        status_view_print(overview, wants_colour());
        json_decref(overview);
    }
    (void)fflush(stdout);
}

static bool show(const struct arguments *arguments, struct error *error)
{
    char name[ADDRESS_TEXT_SIZE];
    json_t *status = admin_get_status(&arguments->admin);
    bool is_node = *text_at(status, "role");
    bool ready = flag_at(status, "ready");
    if (is_node)
        print_status(status, arguments->as_json);
    json_decref(status);
    if (!is_node)
        return fail(error, "no status from %s; is the node running, and is that its admin port?",
                    address_format(&arguments->admin, name));
    return ready || fail(error, "the node is not ready");
}

static enum exit_status run(int argc, char **argv, struct error *error)
{
    struct arguments arguments = {0};
    if (!read_arguments(argc, argv, &arguments, error))
        return EXIT_STATUS_BAD_USAGE;
    if (arguments.config_path && !find_admin(arguments.config_path, &arguments.admin, error))
        return EXIT_STATUS_FAILURE;
    return show(&arguments, error) ? EXIT_STATUS_SUCCESS : EXIT_STATUS_FAILURE;
}

const struct command status_command = {
    .name = "status",
    .arguments = "(--config FILE | --admin IP:PORT) [--json]",
    .summary = "Show a running node's hits, savings, peers, stores and trouble.",
    .details = "  --config FILE    the config of a node on this host\n"
               "  --admin IP:PORT  a node's admin port\n"
               "  --json           print the node's /status instead\n\n"
               "Exits with 0 if the node is ready, and with 1 if it is not or does not answer.\n",
    .run = run,
};
