/* The client side of one request, from its head to its log line. request.c has the steps. */
#pragma once

#include "proxy/client/client.h"
#include "proxy/client/sender.h"

enum request_step {
    REQUEST_ADMIT,
    REQUEST_AWAIT_PURGE,
    REQUEST_LOOK_UP,
    REQUEST_AWAIT_FETCH,
    REQUEST_PLAN_REPLY,
    REQUEST_ENSURE_BODY, /* from here on, only in its turn */
    REQUEST_AWAIT_LINK,  /* only a child's */
    REQUEST_SEND_HEAD,
    REQUEST_SEND_BODY,
    REQUEST_OPEN_TUNNEL,
    REQUEST_RELAY_TUNNEL,
    REQUEST_DONE,
    REQUEST_ABORTED,
};

enum reply_kind {
    REPLY_OBJECT,
    REPLY_RELAY,
    REPLY_TUNNEL,
    REPLY_OWN_PAGE,
};

/* What is being sent, and how it was got. */
struct reply {
    enum reply_kind kind;
    unsigned status;
    uint64_t length;       /* for Content-Length, or LENGTH_UNKNOWN */
    struct object *object; /* of a relay, NULL unless it can be resumed */
    struct text text;      /* as in struct outcome; for an own page, the page */
    const char *own_type;  /* an own page's Content-Type */
    enum provenance provenance;
    enum tier tier;
    bool from_owner; /* says which kind of TIER_SIBLING */
    bool collapsed;
    enum credentials fetched_with; /* of a relay */
    unsigned upstream_status;
    struct text upstream_cache_status;
    char peer[ADDRESS_TEXT_SIZE];
};

struct request {
    STAILQ_ENTRY(request) link;
    struct client *client;
    struct worker *worker;
    struct settings *settings; /* as when it arrived */
    enum request_step step;
    int64_t started_ms;
    bool parsed;
    bool keep_alive;
    bool runs_alone;   /* it has a body, or effects: nothing before or after it overlaps it */
    bool passes;       /* by the cache */
    bool wants_filler; /* for a child's reserve, so it is neither logged nor counted */
    bool client_gone;
    bool counts_as_suspended;
    bool counts_as_tunnel; /* in its client's account */

    const struct mirror *mirror; /* or NULL */
    bool may_redirect;           /* to a sibling */
    struct selector selector;
    bool leads; /* it started the fetch that it waits on */
    bool arrived_before_response;
    bool goes_alone;
    unsigned rounds; /* of looking up */

    struct body_decoder decoder;
    struct upload *upload;
    struct purge_job *purge;
    struct tunnel *tunnel;
    struct stream *tunnel_stream;
    struct event *link_timer; /* NULL unless it has had to wait for its child's link */

    struct reply reply;
    struct body_reader body;
    /* These two keep their buffers when the request is reused. */
    struct sender sender;
    struct ask ask;
};

/* request_memory.c */
struct request *request_new(struct client *client);
void request_free(struct request *request); /* logs it */
void requests_free_pool(struct worker *worker);
void request_forget_reply(struct request *request);
/* For one that has sent nothing: back to looking up, holding nothing. */
void request_rewind(struct request *request);

/* request.c. Running a request frees nothing: the client retires it when it is over. */
void request_run(struct request *request);
/* For the request whose turn it is. It consumes its body, or a tunnel's first bytes, from `input`.
 */
void request_run_first(struct request *request, struct span *input);
void request_on_wakeup(void *context);
bool request_has_turn(const struct request *request);
bool request_waits_on_client(const struct request *request);
/* Whether a plain close now would look like the end of a whole body. */
bool request_cut_is_invisible(const struct request *request);

/* admit.c */
void request_parse(struct request *request, struct span head);
void request_reject(struct request *request, const struct http_problem *problem);
enum request_step request_admit(struct request *request);

/* mirror_site.c. The first sets the ask's URL, and the mirror if it goes to one. */
const struct http_problem *request_resolve_url(struct request *request);
/* Sets the empty `url` to what a request for the referring page resolves to. False for no URL. */
bool request_resolve_referrer(const struct request *request, struct span referrer,
                              struct text *url);
enum request_step request_redirect_to_sibling(struct request *request, struct span authority);
bool request_rewrites_links(const struct request *request, struct span content_type);
/* Rewrites the head that the sender has from `head_start` on, and sets up the body's rewriting. */
void request_localise_head(struct request *request, size_t head_start);

/* look_up.c. Each returns the next step, which is its own while it waits. */
enum request_step request_look_up(struct request *request);
enum request_step request_await_fetch(struct request *request);
void request_note_route(struct request *request, const struct outcome *outcome);

/* plan.c */
enum request_step request_plan_reply(struct request *request);
enum request_step request_ensure_body(struct request *request);

/* reply_head.c */
void request_write_head(struct request *request);

/* own_page.c. Makes a page of this node's own the reply, and returns the next step. */
PRINTF_LIKE(3)
enum request_step request_refuse(struct request *request, unsigned status, const char *format, ...);
enum request_step request_send_failure(struct request *request, const struct outcome *failure);
enum request_step request_refuse_over_budget(struct request *request, enum resource resource);
enum request_step request_redirect(struct request *request, struct span location);
/* Sends the reply's text as the body. */
enum request_step request_send_own(struct request *request, unsigned status, const char *type);
enum request_step request_send_filler(struct request *request);
bool request_asks_for_pac(const struct request *request);
enum request_step request_send_pac(struct request *request);

/* purge_request.c */
bool request_is_purge(const struct request *request);
enum request_step request_begin_purge(struct request *request);
enum request_step request_await_purge(struct request *request);

/* pressure.c */
void request_end_suspension(struct request *request);

/* report.c */
void request_report(const struct request *request);
