/* A purge on its way to being final. It has parts, such as a disk's sync or a parent's answer, that
 * end on any thread, and it is over when all have. */
#pragma once

#include "proxy/cache/cache.h"
#include "proxy/core/wakeup.h"
#include "proxy/purge/log.h"

struct purge_job;

/* Takes purges to the other nodes: a child has one for each parent, a parent one for its children.
 */
struct purge_spreader {
    /* On any thread, after the purge was applied here. Ends one part of the job, in bounded time.
     * `purge` is valid as long as that part. */
    void (*spread)(struct purge_spreader *spreader, struct purge_job *job,
                   const struct purge *purge);
    struct purge_spreader *next;
};

struct purger *purger_new(struct cache *cache);
void purger_free(struct purger *purger); /* once the spreaders have ended their parts */
void purger_add_spreader(struct purger *purger, struct purge_spreader *spreader);
/* Once this returns, it is given no more jobs. */
void purger_remove_spreader(struct purger *purger, struct purge_spreader *spreader);

/* `wakeup` is sent when the job is over. */
struct purge_job *purge_start(struct purger *purger, enum purge_kind kind, struct span key,
                              struct wakeup *wakeup);
/* A job that only makes the purges applied so far durable. */
struct purge_job *purge_sync(struct purger *purger, struct wakeup *wakeup);
/* False until it is over. `report` has a line for each node, and lasts until the job is released.
 */
bool purge_job_result(struct purge_job *job, bool *succeeded, struct span *report);
void purge_job_release(struct purge_job *job); /* by its starter, at any time; accepts NULL */

void purge_job_end_part(struct purge_job *job, bool succeeded, struct span report);
