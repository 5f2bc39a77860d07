/* A connection's part in the budgets: what it is charged for, and what it gives up for others. */
#include "proxy/client/request.h"

#include "base/metrics/counters.h"

/* A request that waits for its turn, apart from its texts and its body. */
#define QUEUED_REQUEST_BYTES (2 * KIB)
/* Any connection may hold this much uncharged, which covers one TLS record. */
#define FREE_BYTES (20 * KIB)
#define STALLED_MS 200
/* Shares of client_timeout. A client that limits its rate can take nothing for seconds. Suspending
 * costs a public download only another request, but an uncacheable URL may not work twice. */
#define UNCACHEABLE_SHARE 8
#define RESET_SHARE 4

struct account *client_account(struct client *client)
{
    if (!client->account)
        client->account = account_for(client->worker->shared.budgets, stream_remote(client->stream),
                                      client->is_child);
    return client->account;
}

static void set_charge(struct client *client, size_t bytes)
{
    if (bytes > client->charged)
        account_charge(client_account(client), RESOURCE_BYTES, bytes - client->charged);
    else if (bytes < client->charged)
        account_refund(client->account, RESOURCE_BYTES, client->charged - bytes);
    client->charged = bytes;
}

void client_update_charge(struct client *client)
{
    size_t held = client->input.capacity;
    const struct request *request;
    STAILQ_FOREACH (request, &client->requests, link) {
        const struct body_reader *body = &request->body;
        size_t whole = request->wants_filler ? 0 : body->whole.len; /* all share one filler */
        held += QUEUED_REQUEST_BYTES + request->ask.raw.capacity + request->reply.text.capacity +
                request->sender.text.capacity +
                (body->whole.at ? whole : sender_held_bytes(&request->sender));
    }
    set_charge(client, held > FREE_BYTES ? held : 0);
}

void client_close_account(struct client *client)
{
    set_charge(client, 0);
    account_release(client->account);
}

bool client_is_crowded(struct client *client)
{
    const struct account *account = client_account(client);
    return account_is_crowded(account, RESOURCE_BYTES) ||
           account_is_crowded(account, RESOURCE_FETCHES);
}

/* They start again in their turn. Until then they might hold what the first is waiting for. */
static void rewind_queued_requests(struct request *first)
{
    for (struct request *request = first; (request = STAILQ_NEXT(request, link));) {
        if (request->step >= REQUEST_LOOK_UP && request->step <= REQUEST_ENSURE_BODY)
            request_rewind(request);
    }
}

void request_end_suspension(struct request *request)
{
    account_refund(request->client->account, RESOURCE_SUSPENSIONS, 1);
    request->counts_as_suspended = false;
}

static void suspend(struct request *request)
{
    struct body_reader *body = &request->body;
    if (!body_holds_anything(body) || !body_suspend(body))
        return;
    count(COUNTER_BUDGET_SUSPENSIONS);
    if (!request->counts_as_suspended)
        account_charge(request->client->account, RESOURCE_SUSPENSIONS, 1);
    request->counts_as_suspended = true;
    /* Thousands may stay like this, and their heads have been written. */
    text_free(&request->reply.text);
    text_free(&request->reply.upstream_cache_status);
    if (!request->sender.text.len)
        text_free(&request->sender.text);
}

/* A client that has closed its side may have gone altogether, which only a write would show. */
static bool is_waiting_in_vain(const struct client *client, const struct request *first)
{
    if (!first)
        return client->head_started_ms != 0;
    return request_waits_on_client(first) ||
           (client->input_ended && first->step == REQUEST_AWAIT_FETCH);
}

static int64_t quiet_ms_of(const struct client *client, const struct request *first, int64_t now_ms)
{
    int64_t quiet_ms =
        now_ms - MAX(client->active_ms, first ? first->started_ms : client->head_started_ms);
    bool is_blocked = first && first->sender.blocked && quiet_ms >= STALLED_MS;
    int64_t idle_ms = is_blocked ? stream_idle_ms(client->stream) : quiet_ms;
    return MIN(quiet_ms, idle_ms);
}

static void give_back(struct request *first, int64_t quiet_ms, int64_t long_ms)
{
    /* A client that holds little is not the cause of the shortage. */
    if (quiet_ms >= long_ms || !account_is_light(first->client->account))
        rewind_queued_requests(first);
    if (first->step != REQUEST_SEND_BODY || !first->sender.blocked)
        return;
    sender_unread(&first->sender, first->client->stream, &first->body);
    if (quiet_ms >= long_ms || first->reply.kind != REPLY_RELAY)
        suspend(first);
}

bool client_relieve_shortage(struct client *client, int64_t now_ms)
{
    struct request *first = STAILQ_FIRST(&client->requests);
    if (!client->charged &&
        (!first || (!body_holds_anything(&first->body) && client->request_count == 1)))
        return true;
    int64_t timeout_ms = client->worker->settings->config->client_timeout;
    int64_t quiet_ms = quiet_ms_of(client, first, now_ms);
    if (quiet_ms < STALLED_MS)
        return true;
    if (first)
        give_back(first, quiet_ms, timeout_ms / UNCACHEABLE_SHARE);
    client_update_charge(client);
    bool holds = client->charged || (first && first->body.fill.fill);
    bool must_go =
        holds && quiet_ms >= timeout_ms / RESET_SHARE && is_waiting_in_vain(client, first);
    count_add(COUNTER_BUDGET_RESETS, must_go);
    return !must_go;
}
