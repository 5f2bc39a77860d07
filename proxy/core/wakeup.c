#include "proxy/core/wakeup.h"

#include <stdatomic.h>
#include <stdlib.h>

struct wakeup {
    struct task task;
    struct loop *loop;
    void (*function)(void *context); /* NULL once the owner has let go */
    void *context;
    atomic_bool posted;
};

static void run(struct task *task)
{
    struct wakeup *wakeup = CONTAINER_OF(task, struct wakeup, task);
    if (!wakeup->function) {
        free(wakeup);
        return;
    }
    atomic_store(&wakeup->posted, false);
    wakeup->function(wakeup->context);
}

struct wakeup *wakeup_new(struct loop *loop, void (*function)(void *context), void *context)
{
    struct wakeup *wakeup = must_alloc(sizeof *wakeup);
    *wakeup =
        (struct wakeup){.task.run = run, .loop = loop, .function = function, .context = context};
    return wakeup;
}

void wakeup_send(struct wakeup *wakeup)
{
    if (!atomic_exchange(&wakeup->posted, true))
        loop_post(wakeup->loop, &wakeup->task);
}

void wakeup_free(struct wakeup *wakeup)
{
    if (wakeup && atomic_load(&wakeup->posted))
        wakeup->function = NULL;
    else
        free(wakeup);
}
