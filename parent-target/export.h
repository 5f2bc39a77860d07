/* Keeps the store exported over iSCSI, by a tgtd of our own or by the system's. Talking to tgtd
 * blocks, so the watch has a thread of its own. */
#pragma once

#include "base/config/config.h"
#include "base/secret.h"

#include <sys/types.h>

struct export_state {
    bool exported;
    bool owned;
    pid_t pid;            /* 0 while there is no tgtd */
    bool stalled;         /* tgtd is there, and does not answer */
    bool isolated;        /* a site that stops reading cannot hold up the others */
    struct error failure; /* why the store is not exported; or empty */
    struct error warning; /* what to do about sites that are not isolated; or empty */
};

/* Returns once the store is exported. An export that a crashed parent left is taken over with its
 * sessions, if it is what `config` asks for. `config` must outlive the export. */
struct store_export *export_start(const struct config *config, const struct secret *secret,
                                  struct error *error);
/* Replaces allow_children. If that changes it, this waits for tgtd. */
void export_allow(struct store_export *store_export, const struct network_list *networks);
struct export_state export_state(struct store_export *store_export); /* from any thread */
/* Ends our own tgtd, or takes our target out of the system's. */
void export_stop(struct store_export *store_export);
