/* Stores the objects that were passed over, once the disks have calmed. It runs on one worker, and
 * these are called from outside it. */
#pragma once

#include "proxy/worker/worker.h"

struct refetcher *refetcher_start(struct worker *worker);
/* Starts nothing more. */
void refetcher_stop(struct refetcher *refetcher);
/* Once the worker's fetches have ended. */
void refetcher_free(struct refetcher *refetcher);
