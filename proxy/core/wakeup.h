/* Lets any thread ask for a function to run on its owner's loop. Calls coalesce. */
#pragma once

#include "base/loop.h"

struct wakeup *wakeup_new(struct loop *loop, void (*function)(void *context), void *context);
void wakeup_send(struct wakeup *wakeup);
/* On the owner's loop, once no other thread can reach it. A call that is due does not happen. */
void wakeup_free(struct wakeup *wakeup);
