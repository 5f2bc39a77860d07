/* A fetch as its own steps see it. */
#pragma once

#include "proxy/fetch/fetch.h"
#include "proxy/fetch/ingest.h"
#include "proxy/net/exchange.h"

enum fetch_step {
    FETCH_CHECK_MEMORY,
    FETCH_CHOOSE_SOURCE,
    FETCH_READ_RECORD,
    FETCH_JUDGE_RECORD,
    FETCH_FIND_PEER,
    FETCH_ASK_PEER,
    FETCH_ASK_ORIGIN,
    FETCH_WAIT, /* a source's answer, or an event of the exchange, leads on from here */
    FETCH_END,
};

struct fetch {
    LIST_ENTRY(fetch) link;
    struct worker *worker;
    struct settings *settings; /* as when it began */
    struct cache *cache;
    enum fetch_purpose purpose;
    struct fill *fill;
    struct wakeup *wakeup;
    bool published;
    bool complete;
    bool is_errand;
    fetch_observer *done;
    void *context;

    struct selector selector;
    struct freshness_rules rules;
    enum leasing leasing; /* by our own rules */
    uint64_t stamp;       /* the latest purge when it began */
    bool trusts_origin;   /* a mirror site names it */
    struct object *known; /* the stale object, or the one whose slices are wanted */
    struct extent slices;
    struct upload *upload;

    size_t source_index;
    bool avoid_siblings;
    bool may_redirect;
    bool awaits_source; /* a read or a query is out, so the fetch cannot be freed */
    bool abandoned;
    bool read_first_slot;
    struct record_read read;
    struct peer_query query;

    /* The request that is upstream now. */
    struct exchange *exchange;
    enum tier tier;
    bool routed; /* to the URL's owner, which `tier` counts as a parent */
    int64_t asked_ms;
    bool conditional; /* on the known object's validators, not the client's */
    bool widened;     /* the client's range, out to whole slices */
    struct range_spec client_range;
    bool whole_only; /* a range did not work */
    struct text redirect;
    unsigned redirect_count;

    struct ingest ingest;
    struct event *backlog_timer;
    unsigned backlog_waits;
    struct ask ask;
};

static inline struct source *fetch_current_source(const struct fetch *fetch)
{
    return fetch->settings->sources->items[fetch->source_index];
}

static inline bool fetch_seeks_object(const struct fetch *fetch)
{
    return (fetch->purpose == FETCH_OBJECT || fetch->purpose == FETCH_REFRESH) && !fetch->published;
}

/* The step that sends another request to where the last one went. */
static inline enum fetch_step fetch_ask_again(const struct fetch *fetch)
{
    return fetch->tier == TIER_ORIGIN ? FETCH_ASK_ORIGIN : FETCH_ASK_PEER;
}

/* fetch.c. fetch_continue runs steps until one waits, and frees the fetch after the last. */
void fetch_continue(struct fetch *fetch, enum fetch_step step);
enum fetch_step fetch_skip_source(struct fetch *fetch);

/* stored.c */
bool fetch_may_use(const struct fetch *fetch, struct object *object);
enum fetch_step fetch_check_memory(struct fetch *fetch);
enum fetch_step fetch_read_record(struct fetch *fetch);
enum fetch_step fetch_judge_record(struct fetch *fetch);

/* publish.c */
void fetch_publish(struct fetch *fetch, enum outcome_kind kind);
void fetch_publish_object(struct fetch *fetch, struct object *object, enum provenance provenance);
/* Publishes the known object if it may stand in for an error, within `allowance_s` or its own. */
bool fetch_stand_in(struct fetch *fetch, int64_t allowance_s);
PRINTF_LIKE(3) void fetch_fail(struct fetch *fetch, unsigned status, const char *format, ...);

/* upstream_request.c */
struct span fetch_url(const struct fetch *fetch);
void fetch_send_request(struct fetch *fetch, struct peer *peer);

/* keeping.c */
enum keeping fetch_keeping_for(const struct fetch *fetch, const struct object *object,
                               enum tier from);
/* Keeps an object that has no body to come. */
void fetch_keep(struct fetch *fetch, struct object *object, enum keeping keeping);
/* At the end: notes what the ingest could not give the disk. */
void fetch_note_unstored(const struct fetch *fetch);

/* consistency.c */
struct object *fetch_make_object(const struct fetch *fetch, const struct object_parts *parts,
                                 bool authorized);
/* Both set the stamp and the lease. The second is false if a purge forbids using the record. */
void fetch_stamp_response(const struct fetch *fetch, const struct http_head *response,
                          struct object_parts *parts);
bool fetch_stamp_record(const struct fetch *fetch, const struct source *source,
                        struct object_parts *parts);
uint64_t fetch_version_salt(const struct fetch *fetch);
/* Whether a sibling, which may not have applied a purge yet, sent what could be older than it. */
bool fetch_may_predate_purge(const struct fetch *fetch, const struct http_head *response);
/* At a parent: leases the origin's new answer, or pushes an invalidation if it shows a change.
 * NULL is an answer that cannot be stored. */
void fetch_compare_with_lease(const struct fetch *fetch, struct object *answer);
/* After an unsafe method. */
void fetch_invalidate(const struct fetch *fetch, struct span url);

/* receive.c */
extern const struct exchange_events fetch_exchange_events;

/* response.c and slices_response.c. Each returns the next step. */
enum fetch_step fetch_judge_response(struct fetch *fetch, const struct http_head *response,
                                     uint64_t length);
enum fetch_step fetch_judge_slices(struct fetch *fetch, const struct http_head *response,
                                   uint64_t length);
/* Notes who answered, for the log and Cache-Status. */
void fetch_note_upstream(struct fetch *fetch, const struct http_head *response);
/* When its age was zero, by the steady clock. */
int64_t fetch_response_born_ms(const struct fetch *fetch, const struct http_head *response);
/* The part of an object that a 200 or a 206 carries. False if it is not one plain range. */
bool response_extent(const struct http_head *response, uint64_t length, struct extent *extent,
                     uint64_t *total);
