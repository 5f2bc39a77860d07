/* An event loop with a mailbox. Only its own thread touches its events; others post tasks. */
#pragma once

#include "base/util.h"

#include <event2/event.h>

/* Embedded in whatever it acts on, so posting allocates nothing and the queue is bounded by the
 * number of such things. A task is in at most one mailbox at a time. */
struct task {
    struct task *next;
    void (*run)(struct task *task);
};

/* Aborts if the process has no descriptors for it. */
struct loop *loop_new(const char *thread_name);
/* Runs the loop on a new thread that takes no signals. */
void loop_start(struct loop *loop);
/* Runs the loop on this thread until loop_stop. */
void loop_run(struct loop *loop);
/* Runs the tasks already posted, then ends the loop. Joins a thread made by loop_start,
 * unless called on it. A stop that comes before loop_run ends that run. */
void loop_stop(struct loop *loop);
void loop_free(struct loop *loop);

struct event_base *loop_base(struct loop *loop);
/* From any thread. Tasks run in order, never inside this call. Posting to one's own loop, or to
 * one that is already due to wake, makes no system call. */
void loop_post(struct loop *loop, struct task *task);
/* Runs `function` on the loop and waits for it: for start-up, shutdown and status only. Runs it
 * directly if the loop is this thread's, or is not running. */
void loop_call(struct loop *loop, void (*function)(void *), void *argument);

/* Arms or re-arms an event's timeout. It may fire up to a kernel tick (1-10 ms) early or late:
 * libevent's precise timers cost a system call on every turn of the loop. */
void timer_start(struct event *timer, int64_t delay_ms);
