/* A fetch as its own steps see it. */
#pragma once

#include "proxy/fetch/fetch.h"
#include "proxy/fetch/ingest.h"
#include "proxy/upstream/exchange.h"

enum fetch_step {
    FETCH_CHECK_MEMORY,
    FETCH_CHOOSE_SOURCE,
    FETCH_READ_RECORD,
    FETCH_JUDGE_RECORD,
    FETCH_READ_SIGNATURE,
    FETCH_JUDGE_SIGNATURE,
    FETCH_FIND_PEER,
    FETCH_ASK_PEER,
    FETCH_ASK_ORIGIN,
    FETCH_WAIT,  /* a source's answer, or an event of the exchange, leads on from here */
    FETCH_PAUSE, /* the same with no exchange: the timer leads on */
    FETCH_END,
};

enum fetch_stage {
    STAGE_SEEKING,    /* any representation will do: response.c judges what comes */
    STAGE_PROVING,    /* only the given one will, and no response has shown it yet */
    STAGE_DELIVERING, /* the outcome is out, and later responses can only continue its body */
};

/* What is settled when a fetch begins. */
struct terms {
    enum fetch_purpose purpose;
    enum credentials credentials;
    struct freshness_rules rules;
    enum leasing leasing; /* by our own rules */
    uint64_t stamp;       /* the latest purge */
    bool is_background;
    bool is_mirrored; /* a mirror site names its origin */
    bool may_store;   /* as far as the request goes */
    bool may_redirect;
    bool has_sent_head; /* to its client, who can no longer start over */
    struct upload *upload;
    fetch_observer *done;
    void *context;
};

/* How far it has got through the sources. */
struct route {
    size_t source_index;
    bool avoid_siblings;
    bool read_first_slot;
    bool awaits_source; /* a read or a query is out, so the fetch cannot be freed */
    enum fetch_step after_read;
    uint32_t read_size;
    struct record_read read;
    struct early_slices *early; /* that are being read with it; or NULL */
    struct peer_query query;
};

enum server {
    SERVER_SIBLING, /* it has only copies */
    SERVER_OWNER,   /* a sibling that fetches as a parent does, and keeps the site's one copy */
    SERVER_PARENT,
    SERVER_ORIGIN,
};

enum range_form {
    RANGE_AS_ASKED, /* the client's own field, if it has one */
    RANGE_ALIGNED,  /* the client's own range, which is whole slices already */
    RANGE_WIDENED,  /* the client's ranges, out to whole slices */
    RANGE_REST,     /* what the ingest lacks */
    RANGE_NONE,
};

/* The request that is upstream now. */
struct attempt {
    struct exchange *exchange;
    enum server server;
    int64_t asked_ms;
    enum range_form range_form;
    struct range_spec range;  /* unless as asked, or none */
    bool conditional;         /* on the known object's validators, not the client's */
    bool bypasses_copies;     /* a cache on the way has to ask the origin */
    bool is_anonymous;        /* the client's credentials were left out */
    bool omits_authorization; /* but not the client's cookies */
    bool answered;
    struct text redirect; /* where it went in place of the URL; or empty */
};

/* Which Range to send, in the order in which they are given up. */
enum range_choice {
    CHOICE_OURS,
    CHOICE_CLIENTS,
    CHOICE_NONE,
};

/* When a whole, asked for in place of ranges, may reach the client uncut. Otherwise the client's
 * own ranges are asked for after all. */
enum uncut_whole {
    UNCUT_ALWAYS,
    UNCUT_IF_CODED, /* an origin that ignores ranges as it compresses may honour them otherwise */
    UNCUT_NEVER,
};

/* What the attempts that failed mean for the next. */
struct retries {
    unsigned fruitless;
    unsigned redirects;
    uint64_t offset; /* of the ingest, when the latest began */
    int64_t failing_since_ms;
    bool from_start; /* the latest response repeated bytes */
    enum range_choice range_choice;
    bool own_range_worked;
    enum uncut_whole uncut_whole;
    bool avoid_copies;
    bool avoid_origin;   /* it cannot repeat what a peer has built */
    unsigned other_tags; /* answers that differed only in their ETag */
    uint64_t other_tag;  /* a hash of the latest */
    bool suspects_servers;
};

/* A stored copy that has to be revalidated. */
struct known {
    struct object *object; /* or NULL */
    unsigned signatures_tried;
    bool is_signature_checked;
    bool contradicts_signature;
};

enum interest {
    INTEREST_READERS,
    INTEREST_ORPHAN,    /* its readers have left, and it is among the worker's orphans */
    INTEREST_ABANDONED, /* it ends when its source answers */
};

struct fetch {
    LIST_ENTRY(fetch) link;
    struct worker *worker;
    struct settings *settings; /* as when it began */
    struct cache *cache;
    struct fill *fill;
    struct wakeup *wakeup;
    struct event *timer; /* made on first use */
    struct waiter waiter;
    uint32_t upload_charge;
    struct ask ask;
    struct selector selector;
    struct terms terms;

    enum fetch_stage stage;
    enum interest interest;
    struct known known;
    struct object *representation; /* of the body, if another response could continue it */
    struct route route;
    struct attempt attempt;
    struct retries retries;
    uint64_t own_purge; /* by which it told the children of a change; or 0 */
    struct ingest ingest;
};

static inline struct source *fetch_current_source(const struct fetch *fetch)
{
    return fetch->settings->sources->items[fetch->route.source_index];
}

static inline bool fetch_seeks_object(const struct fetch *fetch)
{
    return fetch->stage == STAGE_SEEKING && fetch->terms.purpose != FETCH_RELAY;
}

/* Its client has a head, and can no longer start over. */
static inline bool fetch_is_committed(const struct fetch *fetch)
{
    return fetch->stage == STAGE_DELIVERING || fetch->terms.has_sent_head;
}

static inline bool fetch_has_sent_credentials(const struct fetch *fetch)
{
    return fetch->terms.credentials != CREDENTIALS_NONE && !fetch->attempt.is_anonymous;
}

/* The step that sends another request to where the last one went. */
static inline enum fetch_step fetch_ask_again(const struct fetch *fetch)
{
    return fetch->attempt.server == SERVER_ORIGIN ? FETCH_ASK_ORIGIN : FETCH_ASK_PEER;
}

static inline enum tier fetch_tier(const struct fetch *fetch)
{
    enum server server = fetch->attempt.server;
    return server == SERVER_ORIGIN   ? TIER_ORIGIN
           : server == SERVER_PARENT ? TIER_PARENT
                                     : TIER_SIBLING;
}

/* fetch.c. fetch_continue runs steps until one waits, and frees the fetch after the last. */
void fetch_continue(struct fetch *fetch, enum fetch_step step);
/* Once its response has begun, which must not have to wait for the upload's share of the budget. */
void fetch_refund_upload(struct fetch *fetch);
/* When it fires, a paused exchange is resumed; with none, the sources are tried again. */
void fetch_set_timer(struct fetch *fetch, int64_t delay_ms);

/* route.c */
enum fetch_step fetch_choose_source(struct fetch *fetch);
enum fetch_step fetch_skip_source(struct fetch *fetch);
void fetch_restart_route(struct fetch *fetch);
enum fetch_step fetch_find_peer(struct fetch *fetch);
enum fetch_step fetch_ask_peer(struct fetch *fetch);
enum fetch_step fetch_ask_origin(struct fetch *fetch);

/* stored.c */
bool fetch_may_use(const struct fetch *fetch, struct object *object);
enum fetch_step fetch_check_memory(struct fetch *fetch);
/* False if the source does not take the read. Otherwise `after` is the step that follows it. */
bool fetch_start_read(struct fetch *fetch, struct source *source, uint64_t id,
                      enum fetch_step after);
enum fetch_step fetch_read_record(struct fetch *fetch);
enum fetch_step fetch_judge_record(struct fetch *fetch);

/* serve_stale.c */
enum fetch_step fetch_read_signature(struct fetch *fetch);
enum fetch_step fetch_judge_signature(struct fetch *fetch);
/* Publishes the known object if it may stand in for that status, or with 0 for no response. */
bool fetch_serve_stale(struct fetch *fetch, unsigned status);

/* publish.c */
void fetch_publish(struct fetch *fetch, enum outcome_kind kind);
void fetch_publish_object(struct fetch *fetch, struct object *object, enum provenance provenance);
PRINTF_LIKE(3) void fetch_fail(struct fetch *fetch, unsigned status, const char *format, ...);
/* Notes who answered, for the log and Cache-Status. */
void fetch_note_upstream(struct fetch *fetch, const struct http_head *response);

/* upstream_request.c */
struct span fetch_url(const struct fetch *fetch);
void fetch_send_request(struct fetch *fetch, enum server server, struct peer *peer);

/* keeping.c */
enum keeping fetch_keeping_for(const struct fetch *fetch, const struct object *object,
                               enum tier from);
/* Keeps an object that has no body to come. */
void fetch_keep(struct fetch *fetch, struct object *object, enum keeping keeping);
/* At the end: notes what the ingest could not give the disk. */
void fetch_note_unstored(const struct fetch *fetch);

/* consistency.c */
struct freshness_rules fetch_rules_for(const struct fetch *fetch, enum leasing leasing);
/* Both set the stamp and the lease. The second is false if a purge forbids using the record. */
void fetch_stamp_response(const struct fetch *fetch, const struct http_head *response,
                          struct object_parts *parts);
bool fetch_stamp_record(const struct fetch *fetch, const struct source *source,
                        struct object_parts *parts);
uint64_t fetch_version_salt(const struct fetch *fetch);
/* Whether a sibling, which may not have applied a purge yet, sent what could be older than it. */
bool fetch_may_predate_purge(const struct fetch *fetch, const struct http_head *response);
/* At a parent: whether a version of the URL is leased out. */
bool fetch_concerns_lease(const struct fetch *fetch);
/* At a parent: leases the origin's new answer, or pushes an invalidation if it shows a change. */
void fetch_compare_with_lease(struct fetch *fetch, struct object *answer);
bool fetch_is_overtaken_by_purge(const struct fetch *fetch);
/* At a parent, after an answer that is no version of the leased object. */
void fetch_doubt_lease(const struct fetch *fetch);
/* After an unsafe request has been sent; `response` is NULL if none came. */
void fetch_invalidate_after(const struct fetch *fetch, const struct http_head *response);

/* receive.c */
extern const struct exchange_events fetch_exchange_events;
void fetch_resume_exchange(struct fetch *fetch);
/* Holds an exchange with a parent to wan_rate, at the priority that its readers now call for. */
void fetch_throttle(struct fetch *fetch);

/* response.c and relay.c: the first response. Each returns the next step. */
enum fetch_step fetch_judge_response(struct fetch *fetch, const struct http_head *response,
                                     uint64_t length);
enum fetch_step fetch_relay(struct fetch *fetch, const struct http_head *response, uint64_t length);
/* Whether fetch_relay would give the client just what it asked for. */
bool fetch_can_relay(const struct fetch *fetch, const struct http_head *response, uint64_t length);
enum fetch_step fetch_ask_without_widening(struct fetch *fetch);
/* The object that a response is of, with no body yet; NULL if its head is too large. `personal`
 * gets the fields that are for this request alone; with NULL they stay in the object. */
struct object *fetch_describe(const struct fetch *fetch, const struct http_head *response,
                              uint64_t total, struct text *personal);
/* When its age was zero, by the steady clock. */
int64_t fetch_response_born_ms(const struct fetch *fetch, const struct http_head *response);

/* resume.c: the later ones. Each returns the next step. */
enum fetch_step fetch_judge_part(struct fetch *fetch, const struct http_head *response,
                                 uint64_t length);
enum fetch_step fetch_after_short_response(struct fetch *fetch);
enum fetch_step fetch_after_loss(struct fetch *fetch, enum exchange_failure failure,
                                 const char *cause);
enum fetch_step fetch_after_no_parent(struct fetch *fetch, const char *cause);
enum fetch_step fetch_after_wrong_body(struct fetch *fetch, enum ingest_result result);
bool fetch_can_resume(const struct fetch *fetch);
bool fetch_is_stuck_repeating(const struct fetch *fetch, int64_t now_ms);
/* How long this attempt may be silent, if less than usual because another can take over; or 0. */
int64_t fetch_short_patience_ms(const struct fetch *fetch);
