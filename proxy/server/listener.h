/* A listening socket. It accepts on the first worker, and deals connections out in turn. */
#pragma once

#include "proxy/worker/worker.h"

struct listener *listener_bind(const struct address *address, bool secure, struct error *error);
void listener_start(struct listener *listener, struct worker **workers, size_t worker_count);
/* The connections that it has dealt out are in their workers' mailboxes by then. */
void listener_close(struct listener *listener);
