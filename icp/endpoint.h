/* One ICP socket, on a thread of its own, so that a busy worker never delays a reply. It answers
 * the queries of its peers, which are known by their index, and asks them in turn. */
#pragma once

#include "base/error.h"
#include "base/net/resolver.h"
#include "icp/queries.h"

enum icp_health {
    ICP_UP,
    ICP_SLOW,
    ICP_DENYING,
    ICP_SILENT
};

struct icp_options {
    struct address listen;
    int64_t min_wait_ms, timeout_ms;
    struct network_list allowed; /* borrowed: who may ask, besides the peers */
    struct address group;        /* AF_UNSPEC without multicast */
    uint64_t group_ttl;
    peer_set group_members; /* the peers that are asked through the group */
    bool probes_all;        /* for an owner that asks no questions, which would show health */
    /* Both run on the endpoint's thread, and do no I/O. */
    bool (*holds)(void *context, struct span url);
    void (*health_changed)(void *context, int peer, enum icp_health health);
    void *context;
};

/* Binds the socket. Nothing is read until the caller starts the endpoint's loop. */
struct icp_endpoint *icp_endpoint_new(const struct icp_options *options, struct error *error);
/* Stops the loop, and answers the questions that are left. */
void icp_endpoint_free(struct icp_endpoint *endpoint);
struct loop *icp_endpoint_loop(struct icp_endpoint *endpoint);
struct address icp_endpoint_address(const struct icp_endpoint *endpoint);

/* On the endpoint's thread. Queries from any of these IPs are answered, and ours go to the first
 * address that the socket can reach. False, with nothing changed, if there is none. */
bool icp_set_peer(struct icp_endpoint *endpoint, int peer, const struct resolution *resolution);
void icp_forget_peer(struct icp_endpoint *endpoint, int peer); /* also on that thread */
/* Also on that thread. `listen`, `group` and `group_ttl` must be as they were. */
void icp_set_options(struct icp_endpoint *endpoint, const struct icp_options *options);
/* From any thread. The URL must fit. `answered` runs on the endpoint's thread, within the timeout.
 */
void icp_ask(struct icp_endpoint *endpoint, struct icp_question *question);
