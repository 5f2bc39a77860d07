/* Ports, tgtd and the kernel's settings. */
#include "base/config/table.h"
#include "base/net/socket.h"
#include "base/net/tcp_check.h"
#include "child-proxy/siblings/siblings.h"
#include "cli/check/checker.h"
#include "cli/common/admin_client.h"
#include "cli/common/own_address.h"
#include "parent-target/send_buffers.h"
#include "parent-target/tgtd.h"
#include "proxy/status/wording.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <unistd.h>

/* A client's, and one for its fetch. */
#define DESCRIPTORS_PER_CONNECTION 2

static bool node_is_running(const struct config *config)
{
    struct address admin = own_address(config->admin_listen);
    json_t *status = admin.any.sa_family == AF_UNSPEC ? NULL : admin_get_status(&admin);
    bool is_ours = strcmp(text_at(status, "name"), config->name) == 0 &&
                   strcmp(text_at(status, "role"), role_name(config->role)) == 0;
    json_decref(status);
    return is_ours;
}

struct port_check {
    struct checker *checker;
    bool node_is_running;
};

static void report_taken(const struct port_check *ports, const char *key, const char *address)
{
    struct checker *checker = ports->checker;
    if (ports->node_is_running)
        report_ok("%s %s: in use, and the node is running", key, address);
    else if (checker->config->admin_listen.any.sa_family == AF_UNSPEC)
        report_warning("%s %s: in use. Unless by this node, choose another port", key, address);
    else
        report_failure(checker,
                       "%s %s: in use by another process, which `ss -lnptu` names. Stop that, or "
                       "choose another port",
                       key, address);
}

static void check_port(const struct port_check *ports, const char *key, struct address address,
                       int (*open_socket)(const struct address *, struct error *))
{
    if (address.any.sa_family == AF_UNSPEC)
        return;
    char text[ADDRESS_TEXT_SIZE];
    address_format(&address, text);
    struct error error;
    int fd = open_socket(&address, &error);
    if (fd >= 0) {
        close(fd);
        report_ok("%s %s: free", key, text);
    } else if (errno == EADDRINUSE) {
        report_taken(ports, key, text);
    } else if (errno == EACCES) {
        report_warning("%s %s: this user may not take so low a port. Start the node as root with "
                       "`user` set, or give it CAP_NET_BIND_SERVICE",
                       key, text);
    } else {
        report_failure(ports->checker, "%s: %s. Choose an address of this host", key, error.text);
    }
}

static bool is_on_path(const char *program)
{
    bool found = false;
    for (struct span rest = span_of(getenv("PATH")); rest.len && !found;) {
        struct span folder = span_cut(&rest, ':');
        char *path = must_format("%.*s/%s", SPAN_ARGS(folder), program);
        found = access(path, X_OK) == 0;
        free(path);
    }
    return found;
}

static void check_tgtd(const struct port_check *ports)
{
    const struct config *config = ports->checker->config;
    struct error error;
    if (strcmp(config->tgtd, "own") != 0 &&
        tgtd_has_portal(config->tgtd_socket, &config->iscsi_listen, &error)) {
        if (ports->checker->node_lacks_root)
            report_failure(ports->checker,
                           "tgtd: the system's holds the port of iscsi_listen, and takes orders "
                           "only from root. Run `systemctl disable --now tgt`, or choose another "
                           "port");
        else
            report_ok("tgtd: the system's answers at %s", config->tgtd_socket);
        return;
    }
    if (strcmp(config->tgtd, "system") == 0) {
        report_failure(ports->checker, "tgtd: %s. Start the tgt service, or set tgtd = own",
                       error.text);
        return;
    }
    if (access("/usr/sbin/tgtd", X_OK) == 0 || is_on_path("tgtd"))
        report_ok("tgtd: installed, and the parent runs its own");
    else
        report_failure(ports->checker, "tgtd: it is not installed. Run `apt install tgt`");
    check_port(ports, "iscsi_listen", config->iscsi_listen, socket_listen);
}

static void check_listeners(struct checker *checker)
{
    const struct config *config = checker->config;
    struct port_check ports = {checker, node_is_running(config)};
    for (size_t i = 0; i < config->http_listen.count; i++)
        check_port(&ports, "http_listen", config->http_listen.items[i], socket_listen);
    for (size_t i = 0; i < config->https_listen.count; i++)
        check_port(&ports, "https_listen", config->https_listen.items[i], socket_listen);
    check_port(&ports, "admin_listen", config->admin_listen, socket_listen);
    if (config->role == ROLE_CHILD) {
        check_port(&ports, "icp_listen", siblings_icp_address(config), socket_bind_datagram);
    } else {
        check_port(&ports, "control_listen", config->control_listen, socket_listen);
        check_tgtd(&ports);
    }
}

/* The daemon raises its limit to the hard one. */
static void check_descriptors(struct checker *checker)
{
    struct rlimit limit;
    getrlimit(RLIMIT_NOFILE, &limit);
    uint64_t wanted = DESCRIPTORS_PER_CONNECTION * checker->config->max_connections;
    if (limit.rlim_max >= wanted)
        report_ok("descriptors: up to %ju, enough for max_connections", (uintmax_t)limit.rlim_max);
    else
        report_warning("descriptors: up to %ju here, and max_connections can take %" PRIu64
                       ". Raise LimitNOFILE= or `ulimit -Hn`, or lower max_connections",
                       (uintmax_t)limit.rlim_max, wanted);
}

static void check_tcp(struct checker *checker)
{
    const struct config *config = checker->config;
    struct tcp_warnings warnings =
        config->role == ROLE_PARENT
            ? tcp_check(TCP_SETTINGS_FOLDER, &config->iscsi_listen)
            : tcp_check_receiver(TCP_SETTINGS_FOLDER, &config->http_listen.items[0]);
    for (size_t i = 0; i < warnings.count; i++)
        report_warning("kernel: %s", warnings.items[i].text);
    struct error shortage;
    if (config->role == ROLE_PARENT && !address_is_loopback(&config->iscsi_listen) &&
        !send_buffers_can_suffice(&shortage))
        report_warning("kernel: %s", shortage.text);
    else if (warnings.count == 0)
        report_ok("kernel: the TCP settings suit this node");
}

void check_host(struct checker *checker)
{
    check_listeners(checker);
    check_descriptors(checker);
    check_tcp(checker);
}
