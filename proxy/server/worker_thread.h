/* Starts, reconfigures and stops a worker. These run on the main thread, and wait for the worker.
 */
#pragma once

#include "proxy/worker/worker.h"

struct worker *worker_start(const struct worker_parts *shared, const struct settings *settings);
/* These five are called in this order. The first two are optional. */
void worker_adopt(struct worker *worker, const struct settings *settings);
void worker_drain(struct worker *worker);
void worker_close_all(struct worker *worker);
bool worker_is_idle(struct worker *worker);
void worker_stop(struct worker *worker);
