#include "cli/up/ports.h"

#include "base/net/socket.h"
#include "base/random.h"

#include <arpa/inet.h>
#include <unistd.h>

#define LOOPBACK_NETWORK 0x7f000000U
#define PARENT_HOST 254
/* Below the kernel's ephemeral range, so no outgoing connection takes one before its node binds. */
#define FIRST_RANDOM_PORT 10000
#define RANDOM_PORT_COUNT 20000
#define RANDOM_ATTEMPTS 20

static const char *const keys[SERVICE_COUNT] = {
    [SERVICE_HTTP] = "http_listen",       [SERVICE_ADMIN] = "admin_listen",
    [SERVICE_ICP] = "icp_listen",         [SERVICE_ISCSI] = "iscsi_listen",
    [SERVICE_CONTROL] = "control_listen",
};

const char *service_key(enum service service)
{
    return keys[service];
}

static bool place(const struct cluster *cluster, struct member *member, uint32_t ip,
                  unsigned *next_port, struct error *error)
{
    for (enum service service = 0; service < SERVICE_COUNT; service++) {
        if (!(config_key_roles(keys[service]) & member->role))
            continue;
        if (*next_port > UINT16_MAX)
            return fail(error, "--port is too high to leave room for the ports that follow it");
        struct address *address = &member->listens[service];
        address->v4 = (struct sockaddr_in){
            .sin_family = AF_INET, .sin_port = htons(*next_port), .sin_addr = {htonl(ip)}};
        ++*next_port;
        const char *chosen = cluster_setting(cluster, member->role, keys[service]);
        if (chosen && !address_parse(span_of(chosen), address))
            return fail(error, "--set %s takes one IP:PORT, not \"%s\"", keys[service], chosen);
    }
    return true;
}

static bool check_free(const struct cluster *cluster, const struct member *member,
                       struct error *error)
{
    /* The iSCSI port may rightly be held: by a tgtd that outlived an earlier parent, which the new
     * one takes over, or by one that the user runs. */
    bool tgtd_may_run =
        access(member->log_path, F_OK) == 0 || cluster_setting(cluster, ROLE_PARENT, "tgtd");
    for (enum service service = 0; service < SERVICE_COUNT; service++) {
        const struct address *address = &member->listens[service];
        if (address->any.sa_family == AF_UNSPEC || (service == SERVICE_ISCSI && tgtd_may_run))
            continue;
        struct error cause;
        int fd = service == SERVICE_ICP ? socket_bind_datagram(address, &cause)
                                        : socket_listen(address, &cause);
        if (fd < 0)
            return fail(error, "%s %s. Choose other ports with --port, or free ones with --port 0",
                        member->name, cause.text);
        close(fd);
    }
    return true;
}

static bool try_layout(struct cluster *cluster, uint32_t network, unsigned port,
                       struct error *error)
{
    for (size_t host = 1; host <= cluster->member_count; host++) {
        struct member *member = &cluster->members[host % cluster->member_count];
        uint32_t ip = network + (member->role == ROLE_PARENT ? PARENT_HOST : host);
        if (!place(cluster, member, ip, &port, error) || !check_free(cluster, member, error))
            return false;
    }
    return true;
}

bool ports_assign(struct cluster *cluster, uint16_t first_port, struct error *error)
{
    if (first_port)
        return try_layout(cluster, LOOPBACK_NETWORK, first_port, error);
    /* Clusters that start together cannot see each other's choice. Each takes a random 127.x.y.0/24
     * as well as random ports, which leaves a clash no real chance. */
    for (int attempt = 0; attempt < RANDOM_ATTEMPTS; attempt++) {
        uint32_t network = LOOPBACK_NETWORK + ((1 + random_number() % UINT16_MAX) << 8);
        if (try_layout(cluster, network, FIRST_RANDOM_PORT + random_number() % RANDOM_PORT_COUNT,
                       error))
            return true;
    }
    return false;
}
