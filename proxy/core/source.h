/* Where the engine looks for what is not in memory. It tries its sources in order, then the origin.
 * A source either holds records or names HTTP peers. Workers call it concurrently. */
#pragma once

#include "base/text.h"
#include "blockstore/record.h"

#include <stdatomic.h>

/* Where a node got a response. */
enum tier {
    TIER_MEMORY,
    TIER_DISK,
    TIER_SIBLING,
    TIER_ISCSI,
    TIER_PARENT,
    TIER_ORIGIN,
};

/* Another proxy. It lives as long as its source. */
struct peer {
    const char *host;
    uint16_t port;
    bool keyed;                              /* it is spoken to over TLS by the cluster secret */
    _Atomic(const char *) handshake_failure; /* since its last response; static, or NULL */
    _Atomic int64_t answered_ms;             /* when it last gave any request a response */
    _Atomic uint64_t link_rate; /* the most bytes a second that block reads have shown; or 0 */
    atomic_bool unresponsive;   /* set by the source: requests that wait on the peer move on */
};

struct peer_query {
    struct span url;  /* the cache key, which is a URL; for CONNECT, HOST:PORT */
    bool reusable;    /* a stored response would do, so a peer that only has copies may help */
    unsigned attempt; /* how many peers of this source have failed this request */
    struct loop *loop;
    struct task done;
    struct peer *peer;  /* the answer; NULL for none */
    bool peer_has_copy; /* it has said so */
};

struct source {
    enum tier tier;
    const char *address; /* of a remote store, for the access log; it may change in no other way
                            than from "" to its value, before the first record is held */

    /* For records; NULL otherwise. They behave like store_holds and store_read. */
    bool (*holds)(struct source *source, uint64_t id, struct record_facts *facts);
    bool (*read)(struct source *source, struct record_read *read);
    /* The most by which the writer's steady clock can be ahead of ours. NULL means 0. */
    int64_t (*clock_lead_ms)(struct source *source);
    /* For a parent's store: its name in the purge log, and the end of its volume lease. */
    uint64_t origin;
    int64_t (*trusted_until_ms)(struct source *source);
    /* Also for a parent's store. A head's NOTE_LAYOUT; telling the parent of one that it lacks; a
     * client's wait for a read that nobody waited for; the bytes in flight that fill the link. */
    bool (*get_layout)(struct source *source, uint64_t id, struct text *note);
    void (*report_layout)(struct source *source, uint64_t id, struct span note);
    void (*hasten)(struct source *source, uint64_t id);
    size_t (*window)(struct source *source);
    /* Optional: false while reads that it started by itself have yet to end on workers' loops. */
    bool (*is_idle)(struct source *source);

    /* For peers; NULL otherwise. Returns true if it has answered at once. If not, it posts `done`
     * to `loop` in bounded time, and the engine keeps the query until then. */
    bool (*find_peer)(struct source *source, struct peer_query *query);
    /* Optional: whether a peer gave a response, or failed to. */
    void (*report)(struct source *source, struct peer *peer, bool responded);
    /* Its peers are siblings that own URLs: they fetch as a parent does, and keep the only copy. */
    bool names_owners;
};

static inline bool source_is_idle(struct source *source)
{
    return !source->is_idle || source->is_idle(source);
}
