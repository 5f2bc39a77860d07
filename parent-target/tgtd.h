/* The tgtd process that a parent runs for itself. It outlives a crash of the parent. */
#pragma once

#include "base/config/config.h"

#include <sys/types.h>

char *tgtd_own_socket(const struct config *config); /* the caller frees it */
/* Returns once tgtd answers and listens on iscsi_listen. Its output goes to state_dir/tgtd.log. */
bool tgtd_spawn(const struct config *config, pid_t *pid, struct error *error);
/* Ends a tgtd that is known to be running, and waits until its portal is free. */
void tgtd_end(const struct config *config, pid_t pid);
/* For a tgtd whose socket has gone. If it is this process's child, ends what is left of it. */
void tgtd_reap(pid_t pid);

/* Whether the tgtd behind any management socket answers, and listens on `portal`. */
bool tgtd_has_portal(const char *socket_path, const struct address *portal, struct error *error);
