/* One network thread, and what belongs to it. Only that thread touches this. */
#pragma once

#include "base/secret.h"
#include "proxy/budget/waiter.h"
#include "proxy/cache/cache.h"
#include "proxy/worker/access_log.h"
#include "proxy/worker/settings.h"
#include "proxy/worker/top_sites.h"

#include <openssl/types.h>
#include <sys/queue.h>

#define WORKER_SCRATCH_SIZE (64 * KIB)

/* How the node names itself in messages. Read-only, and shared by the workers. */
struct identity {
    struct text via_field;  /* a whole line */
    struct text via_mark;   /* the part of it that no other process has */
    struct text cache_name; /* as a structured field's token or string */
};

struct worker_parts {
    const struct config *config; /* as at the start: only for options that need a restart */
    struct cache *cache;
    struct budgets *budgets;
    const struct identity *identity;
    struct access_log *access_log;
    const struct secret *token; /* authorises changes at this node */
    SSL_CTX *upstream_tls;
    atomic_uint *client_count;
};

struct worker {
    struct worker_parts shared;
    struct settings *settings; /* its copy of those in force */
    struct loop *loop;
    struct upstreams *upstreams;
    struct lender *lender;     /* or NULL */
    struct access_buffer *log; /* or NULL */
    struct event *tick;
    struct wait_queue *waiters;
    LIST_HEAD(, client) clients;
    LIST_HEAD(, fetch) fetches;
    struct request *spare_requests;
    unsigned spare_request_count;
    unsigned polls;   /* under way */
    unsigned orphans; /* fetches that wait for a head although their clients have left */
    bool draining;
    bool closing;
    uint64_t hits[512]; /* memory hits that the stores have not been told of */
    size_t hit_count;
    struct use uses[512]; /* that the observers have not been told of */
    size_t use_count;
    struct site_tally saved;           /* since the last tick */
    char scratch[WORKER_SCRATCH_SIZE]; /* for one event */
};

/* Without this, a store would evict the objects that are too hot to be read from it. */
void worker_note_hit(struct worker *worker, uint64_t id);
void worker_note_use(struct worker *worker, const struct use *use);
/* Passes on what those two have gathered. They work in batches so that a hit takes no lock. */
void worker_report_batch(struct worker *worker);
