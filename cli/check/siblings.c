#include "child-proxy/siblings/siblings.h"
#include "base/net/socket.h"
#include "base/random.h"
#include "cli/check/peer.h"
#include "icp/message.h"

#include <errno.h>
#include <unistd.h>

#define RESEND_MS 500

struct icp_probe {
    struct probe probe;
    struct icp_message query;
    enum icp_opcode answer;
};

static void on_socket(evutil_socket_t fd, short what, void *context)
{
    struct icp_probe *icp = context;
    char datagram[ICP_MAX_SIZE];
    struct icp_message reply;
    ssize_t size = what & EV_READ ? recv(fd, datagram, sizeof datagram, 0)
                                  : send(fd, datagram, icp_encode(&icp->query, datagram), 0);
    if (size < 0 && errno != EAGAIN) {
        probe_end(&icp->probe, strerror(errno));
    } else if (what & EV_READ && size > 0 &&
               icp_decode((struct span){datagram, (size_t)size}, &reply) &&
               reply.opcode != ICP_QUERY && reply.number == icp->query.number) {
        icp->answer = reply.opcode;
        probe_end(&icp->probe, NULL);
    }
}

/* From the daemon's address, by which a sibling knows it, but from a port of our own. */
static int open_socket(const struct config *config, const struct address *sibling,
                       struct error *error)
{
    struct address local = siblings_icp_address(config);
    address_set_port(&local, 0);
    int fd = socket_bind_datagram(&local, error);
    if (fd < 0 || connect(fd, &sibling->any, address_size(sibling)) == 0)
        return fd;
    fail(error, "%s", strerror(errno));
    close(fd);
    return -1;
}

static bool ask(struct icp_probe *icp, const struct address *sibling)
{
    struct checker *checker = icp->probe.checker;
    int fd = open_socket(checker->config, sibling, &icp->probe.cause);
    if (fd < 0)
        return false;
    struct event *event =
        event_new(loop_base(checker->loop), fd, EV_READ | EV_PERSIST, on_socket, icp);
    timer_start(event, RESEND_MS);
    event_active(event, EV_TIMEOUT, 0);
    bool answered = probe_await(&icp->probe);
    event_free(event);
    close(fd);
    return answered;
}

static struct address address_in_reach(const struct config *config,
                                       const struct resolution *resolution)
{
    for (size_t i = 0; i < resolution->count; i++)
        if (resolution->addresses[i].any.sa_family == siblings_icp_address(config).any.sa_family)
            return resolution->addresses[i];
    return resolution->addresses[0];
}

static void check_icp(struct checker *checker, const struct sibling_config *sibling,
                      const struct resolution *resolution)
{
    struct address address = address_in_reach(checker->config, resolution);
    address_set_port(&address, sibling->icp_port);
    struct icp_probe icp = {
        .probe = {.checker = checker},
        .query = {ICP_QUERY, (uint32_t)random_number(), SPAN("http://check.spirula.invalid/")}};
    if (!ask(&icp, &address))
        report_failure(checker,
                       "sibling %s, ICP port %u: %s. Start it with a sibling section for this "
                       "host, open the UDP port in any firewall, or correct icp_port",
                       sibling->title, sibling->icp_port, icp.probe.cause.text);
    else if (icp.answer == ICP_DENIED)
        report_failure(checker,
                       "sibling %s, ICP port %u: it denies this host. Give it a sibling section "
                       "for this host, or add this host to its allow_icp",
                       sibling->title, sibling->icp_port);
    else
        report_ok("sibling %s, ICP port %u: it answers", sibling->title, sibling->icp_port);
}

void check_siblings(struct checker *checker)
{
    for (size_t i = 0; i < checker->config->siblings.count; i++) {
        const struct sibling_config *sibling = &checker->config->siblings.items[i];
        struct resolution resolution;
        if (!check_name(checker, "sibling", sibling->title, &resolution))
            continue;
        check_icp(checker, sibling, &resolution);
        check_proxy(checker, "sibling",
                    (struct hop){.host = span_of(sibling->title), .port = sibling->http_port});
    }
}
