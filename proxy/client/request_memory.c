/* Requests are reused with their buffers, so that a memory hit calls no allocator. */
#include "proxy/client/request.h"

#include "proxy/cache/purge_job.h"
#include "proxy/net/tunnel.h"
#include "proxy/upstream/upload.h"

#include <stdlib.h>
#include <string.h>

#define MAX_SPARE_REQUESTS 128
#define MAX_SPARE_TEXT (4 * KIB)

struct request *request_new(struct client *client)
{
    struct worker *worker = client->worker;
    struct request *request = worker->spare_requests;
    if (request) {
        worker->spare_requests = STAILQ_NEXT(request, link);
        worker->spare_request_count--;
    } else {
        request = must_alloc(sizeof *request);
        request->sender = (struct sender){0};
        request->ask = (struct ask){0};
    }
    memset(request, 0, offsetof(struct request, sender));
    request->client = client;
    request->worker = worker;
    request->settings = settings_hold(worker->settings);
    request->started_ms = client->now_ms;
    request->body.client = client;
    request->body.selector = &request->selector;
    request->body.on_wakeup = request_on_wakeup;
    request->body.context = request;
    return request;
}

void request_forget_reply(struct request *request)
{
    struct reply *reply = &request->reply;
    body_reset(&request->body);
    sender_forget_parts(&request->sender);
    object_release(reply->object);
    text_free(&reply->text);
    text_free(&reply->upstream_cache_status);
    *reply = (struct reply){0};
}

void request_rewind(struct request *request)
{
    request_forget_reply(request);
    request->rounds = 0;
    request->step = REQUEST_LOOK_UP;
}

static void discard(struct request *request)
{
    text_free(&request->sender.text);
    ask_free(&request->ask);
    free(request);
}

void request_free(struct request *request)
{
    struct worker *worker = request->worker;
    request_report(request);
    if (request->tunnel)
        tunnel_free(request->tunnel);
    if (request->counts_as_suspended)
        request_end_suspension(request);
    if (request->counts_as_tunnel)
        account_refund(request->client->account, RESOURCE_TUNNELS, 1);
    if (request->tunnel_stream)
        stream_close(request->tunnel_stream);
    if (request->upload)
        upload_abandon(request->upload);
    if (request->link_timer)
        event_free(request->link_timer);
    purge_job_release(request->purge);
    sender_reset(&request->sender);
    request_forget_reply(request);
    body_free(&request->body);
    settings_release(request->settings);

    struct ask *ask = &request->ask;
    if (worker->spare_request_count == MAX_SPARE_REQUESTS ||
        MAX(MAX(ask->raw.capacity, ask->head_room.capacity), request->sender.text.capacity) >
            MAX_SPARE_TEXT) {
        discard(request);
        return;
    }
    ask->raw.len = ask->url.len = ask->shared_key.len = ask->local_url.len = 0;
    STAILQ_NEXT(request, link) = worker->spare_requests;
    worker->spare_requests = request;
    worker->spare_request_count++;
}

void requests_free_pool(struct worker *worker)
{
    for (struct request *request; (request = worker->spare_requests);) {
        worker->spare_requests = STAILQ_NEXT(request, link);
        discard(request);
    }
}
