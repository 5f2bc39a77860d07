/* A request body on its way upstream: a bounded pipe between two parties on one loop. */
#pragma once

#include "base/span.h"

/* Told, from the loop and never inside a call, that there is room for more. */
typedef void upload_handler(void *context);

/* The client's side. `length` may be LENGTH_UNKNOWN. */
struct loop;
struct upload *upload_new(struct loop *loop, uint64_t length, upload_handler *on_room,
                          void *context);
size_t upload_room(const struct upload *upload);
void upload_add(struct upload *upload, struct span data); /* at most upload_room */
void upload_finish(struct upload *upload);
/* The client lets go. Unless it has finished, the exchange fails, or just stops sending if its
 * response has begun. */
void upload_abandon(struct upload *upload);

/* The fetch's side: a reference that keeps the pipe, and what is in it, between exchanges. */
struct upload *upload_hold(struct upload *upload);
void upload_release(struct upload *upload);
uint64_t upload_length(const struct upload *upload);
void upload_limit(struct upload *upload, size_t capacity); /* before anything is added */
