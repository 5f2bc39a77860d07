/* Tries each parent by the means that the child itself uses. */
#include "child-proxy/parents/parents.h"
#include "base/net/socket.h"
#include "cli/check/lun.h"
#include "cli/check/peer.h"
#include "proxy/control/channel.h"
#include "proxy/net/psk.h"
#include "proxy/upstream/upstreams.h"

#include <openssl/ssl.h>

struct control_probe {
    struct probe probe;
    struct channel *channel;
    enum channel_end end;
};

static void on_open(void *context)
{
    probe_end(&((struct control_probe *)context)->probe, NULL);
}

static void on_message(UNUSED void *context, UNUSED const struct control_message *message)
{
}

static void on_end(void *context, enum channel_end end, const char *cause)
{
    struct control_probe *control = context;
    control->channel = NULL;
    control->end = end;
    probe_end(&control->probe, cause);
}

static bool open_channel(struct control_probe *control, const struct address *address)
{
    static const struct channel_events events = {on_open, on_message, on_end};
    struct checker *checker = control->probe.checker;
    int fd = socket_connect(address, &control->probe.cause);
    if (fd < 0)
        return false;
    /* Under the daemon's own name it would be taken for that daemon, come back. */
    struct channel_options options = {.loop = checker->loop,
                                      .role = ROLE_CHILD,
                                      .secret = &checker->secret,
                                      .name = "spirula-check",
                                      .silence_ms = 2 * checker->timeout_ms,
                                      .events = &events,
                                      .context = control};
    control->channel = channel_new(&options, fd, address);
    bool opened = probe_await(&control->probe);
    if (control->channel)
        channel_close(control->channel);
    return opened;
}

/* The child moves on to the next address too. */
static void check_control(struct checker *checker, const struct parent_config *parent,
                          struct resolution *resolution)
{
    struct control_probe control = {0};
    for (size_t i = 0; i < resolution->count && control.end != CHANNEL_REFUSED; i++) {
        control = (struct control_probe){.probe = {.checker = checker}};
        address_set_port(&resolution->addresses[i], parent->control_port);
        if (open_channel(&control, &resolution->addresses[i])) {
            report_ok("parent %s, control port %u: the secret is the parent's", parent->title,
                      parent->control_port);
            return;
        }
    }
    /* A refusal names its own remedy. */
    report_failure(checker, "parent %s, control port %u: %s%s", parent->title, parent->control_port,
                   control.probe.cause.text,
                   control.end == CHANNEL_REFUSED ? "" : ". " OPEN_THE_PORT "control_port");
}

static void check_parent(struct checker *checker, const struct parent_config *parent)
{
    struct resolution resolution;
    if (!check_name(checker, "parent", parent->title, &resolution))
        return;
    /* Plain HTTP might pass, and would say nothing of what the child will meet. */
    if (parent->tls && !checker->has_secret)
        report_warning("parent %s, HTTP port %u: not tried, as TLS needs the secret. Mend "
                       "secret_file, or set tls = no for a proxy that is not Spirula",
                       parent->title, parent->http_port);
    else
        check_proxy(checker, "parent",
                    (struct hop){.host = span_of(parent->title),
                                 .port = parent->http_port,
                                 .keyed = parent->tls});
    if (checker->has_secret && parents_use_iscsi(checker->config)) {
        check_control(checker, parent, &resolution);
        check_lun(checker, parent, resolution.count);
    }
}

void check_parents(struct checker *checker)
{
    SSL_CTX *tls = checker->has_secret ? psk_context(&checker->secret, PSK_HTTP, ROLE_CHILD) : NULL;
    checker->upstreams->keyed_tls = tls;
    for (size_t i = 0; i < checker->config->parents.count; i++)
        check_parent(checker, &checker->config->parents.items[i]);
    checker->upstreams->keyed_tls = NULL;
    SSL_CTX_free(tls);
}
