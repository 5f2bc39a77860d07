#include "proxy/upstream/upload_drain.h"

#include "base/text.h"
#include "proxy/net/soon.h"

#include <assert.h>
#include <stdlib.h>

#define UPLOAD_CAPACITY (64 * KIB)

struct upload {
    unsigned references;
    uint64_t length;
    uint64_t added;
    size_t capacity;
    bool finished;
    struct text waiting;
    struct event *room_timer; /* NULL once the client has let go */
    upload_handler *on_room;
    void *context;
    struct event *drain_timer; /* the exchange's, or NULL */
};

static void tell_client(evutil_socket_t fd UNUSED, short events UNUSED, void *argument)
{
    struct upload *upload = argument;
    if (!upload->finished)
        upload->on_room(upload->context);
}

static void tell_drain(struct upload *upload)
{
    if (upload->drain_timer)
        run_soon(upload->drain_timer);
}

struct upload *upload_new(struct loop *loop, uint64_t length, upload_handler *on_room,
                          void *context)
{
    struct upload *upload = must_alloc(sizeof *upload);
    *upload = (struct upload){
        .references = 1,
        .length = length,
        .capacity = UPLOAD_CAPACITY,
        .room_timer = evtimer_new(loop_base(loop), tell_client, upload),
        .on_room = on_room,
        .context = context,
    };
    return upload;
}

size_t upload_room(const struct upload *upload)
{
    return upload->capacity - upload->waiting.len;
}

void upload_limit(struct upload *upload, size_t capacity)
{
    assert(upload->added == 0);
    upload->capacity = capacity;
}

void upload_add(struct upload *upload, struct span data)
{
    assert(data.len <= upload_room(upload) && data.len <= upload->length - upload->added);
    if (data.len == 0)
        return;
    text_add(&upload->waiting, data);
    upload->added += data.len;
    tell_drain(upload);
}

void upload_finish(struct upload *upload)
{
    upload->finished = true;
    tell_drain(upload);
}

void upload_abandon(struct upload *upload)
{
    event_free(upload->room_timer);
    upload->room_timer = NULL;
    if (upload_is_cut(upload))
        tell_drain(upload);
    upload_release(upload);
}

struct upload *upload_hold(struct upload *upload)
{
    upload->references++;
    return upload;
}

void upload_release(struct upload *upload)
{
    if (--upload->references > 0)
        return;
    text_free(&upload->waiting);
    free(upload);
}

void upload_set_drain(struct upload *upload, struct event *timer)
{
    upload->drain_timer = timer;
}

uint64_t upload_length(const struct upload *upload)
{
    return upload->length;
}

struct span upload_waiting(const struct upload *upload)
{
    return text_span(&upload->waiting);
}

void upload_take_waiting(struct upload *upload)
{
    upload->waiting.len = 0;
    if (upload->room_timer)
        run_soon(upload->room_timer);
}

bool upload_is_finished(const struct upload *upload)
{
    return upload->finished || upload->added == upload->length;
}

bool upload_is_cut(const struct upload *upload)
{
    return !upload->room_timer && !upload_is_finished(upload);
}

bool upload_is_intact(const struct upload *upload)
{
    return upload->added == upload->waiting.len;
}
