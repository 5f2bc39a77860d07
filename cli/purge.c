#include "base/config/config.h"
#include "base/net/socket.h"
#include "base/secret.h"
#include "cli/common/command.h"
#include "cli/common/own_address.h"
#include "proxy/http/body.h"
#include "proxy/http/url.h"

#include <errno.h>
#include <poll.h>
#include <stdio.h>
#include <unistd.h>

/* A node may wait out a volume lease, and a child's config does not say how long that is. */
#define TIMEOUT_MS (61 * 60 * 1000)
#define MAX_ANSWER_SIZE (4 * MIB)
#define READ_SIZE (16 * KIB)

static bool write_request(const struct config *config, struct span target, bool by_prefix,
                          struct text *request, struct error *error)
{
    for (size_t i = 0; i < target.len; i++) {
        if ((unsigned char)target.at[i] <= ' ')
            return fail(error, "the URL has a space or a control character; percent-encode it");
    }
    struct secret token;
    if (!secret_load_token(config->state_dir, false, &token, error))
        return false;
    struct text url = {0};
    const struct http_problem *problem = url_normalise(target, &url);
    if (!problem)
        text_format(request,
                    "PURGE %.*s HTTP/1.1\r\nHost: %.*s\r\nAuthorization: Bearer %s\r\n"
                    "Purge-Scope: %s\r\nConnection: close\r\n\r\n",
                    SPAN_ARGS(text_span(&url)), SPAN_ARGS(url_split(text_span(&url)).authority),
                    token.text, by_prefix ? "prefix" : "url");
    text_free(&url);
    return !problem || fail(error, "%.*s: %s", SPAN_ARGS(target), problem->cause);
}

static bool await(int fd, short events, struct error *error)
{
    return poll(&(struct pollfd){.fd = fd, .events = events}, 1, TIMEOUT_MS) == 1 ||
           fail(error, "it does not answer");
}

static bool converse(int fd, struct span request, struct text *answer, struct error *error)
{
    while (request.len) {
        if (!await(fd, POLLOUT, error))
            return false;
        ssize_t sent = send(fd, request.at, request.len, MSG_NOSIGNAL);
        if (sent < 0)
            return fail(error, "%s; is it running?", strerror(errno));
        request = span_skip(request, (size_t)sent);
    }
    while (answer->len < MAX_ANSWER_SIZE) {
        if (!await(fd, POLLIN, error))
            return false;
        ssize_t received = recv(fd, text_reserve(answer, READ_SIZE), READ_SIZE, 0);
        if (received <= 0)
            return received == 0 || fail(error, "%s", strerror(errno));
        answer->len += (size_t)received;
    }
    return fail(error, "its answer is too long");
}

static bool print_report(struct span answer, struct error *error)
{
    size_t scanned = 0;
    size_t head_size = http_head_size(answer, &scanned);
    struct http_head head;
    if (!head_size || http_parse_response((struct span){answer.at, head_size}, &head))
        return fail(error, "it gave no answer, so the purge may not be final");
    if (head.status == 403)
        return fail(error, "it refused the token; does it run with this config's state_dir?");
    struct span report = span_skip(answer, head_size);
    bool is_final = head.status == 200 && span_starts_with(report, SPAN("Purged "));
    if (!is_final && !span_starts_with(report, SPAN("Not final: ")))
        return fail(error, "it answered %u %.*s", head.status, SPAN_ARGS(head.reason));
    printf("%.*s", SPAN_ARGS(report));
    return is_final || fail(error, "the purge is not final");
}

static bool ask_node(struct address node, struct span request, struct error *error)
{
    int fd = socket_connect(&node, error);
    struct text answer = {0};
    bool purged =
        fd >= 0 && converse(fd, request, &answer, error) && print_report(text_span(&answer), error);
    if (fd >= 0)
        close(fd);
    text_free(&answer);
    char name[ADDRESS_TEXT_SIZE];
    return purged || fail(error, "the node at %s: %s", address_format(&node, name), error->text);
}

static bool purge(const char *config_path, const char *url, bool by_prefix, struct error *error)
{
    struct config *config = config_load(config_path, ROLE_ANY, error);
    if (!config)
        return false;
    struct text request = {0};
    bool purged = write_request(config, span_of(url), by_prefix, &request, error) &&
                  ask_node(own_address(config->http_listen.items[0]), text_span(&request), error);
    text_free(&request);
    config_free(config);
    return purged;
}

static enum exit_status run(int argc, char **argv, struct error *error)
{
    static const struct option options[] = {
        {"config", required_argument, NULL, 'c'}, {"prefix", no_argument, NULL, 'p'}, {0}};
    const char *config_path = NULL;
    bool by_prefix = false;
    for (int found; (found = command_next_option(argc, argv, options, 1, error)) != OPTIONS_END;) {
        if (found == OPTIONS_BAD)
            return EXIT_STATUS_BAD_USAGE;
        if (found == 'p')
            by_prefix = true;
        else
            config_path = optarg;
    }
    if (!config_path) {
        fail(error, "--config is missing");
        return EXIT_STATUS_BAD_USAGE;
    }
    return purge(config_path, argv[optind], by_prefix, error) ? EXIT_STATUS_SUCCESS
                                                              : EXIT_STATUS_FAILURE;
}

const struct command purge_command = {
    .name = "purge",
    .arguments = "--config FILE [--prefix] URL",
    .summary = "Remove a URL from every node, and wait until that is final.",
    .details = "  --config FILE  the config of any node on this host; its state_dir has the token\n"
               "  --prefix       remove every URL that starts with this one\n",
    .run = run,
};
