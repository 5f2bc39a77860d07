/* Starts a cluster's nodes, watches them and stops them. It takes over the process's signals. */
#pragma once

#include "cli/up/cluster.h"

struct supervisor {
    struct cluster *cluster;
    bool asked_to_stop;
    bool node_died;
    bool ended_badly;
    int tgtd; /* a pidfd for the tgtd that the parent owned when it became ready, or -1 */
};

void supervisor_init(struct supervisor *supervisor, struct cluster *cluster);
/* Returns once every node is ready, or `asked_to_stop` is set. supervisor_stop must follow. */
bool supervisor_start(struct supervisor *supervisor, struct error *error);
/* Reports the nodes that die, until SIGINT, SIGTERM or SIGHUP. */
void supervisor_watch(struct supervisor *supervisor);
/* Leaves no process behind. False if a node then ended badly, which it has reported. */
bool supervisor_stop(struct supervisor *supervisor);
