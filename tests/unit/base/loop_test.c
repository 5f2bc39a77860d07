#include "base/clock.h"
#include "base/loop.h"
#include "base/thread.h"
#include "unit.h"

#include <stdlib.h>
#include <unistd.h>

#define POSTERS 3
#define POSTS 20000

static struct loop *loop;

struct poster {
    size_t in_order;
    struct letter {
        struct task task;
        struct poster *poster;
    } letters[POSTS];
};

static void receive(struct task *task)
{
    struct letter *letter = CONTAINER_OF(task, struct letter, task);
    letter->poster->in_order += letter == &letter->poster->letters[letter->poster->in_order];
}

static void *post_all(void *argument)
{
    struct poster *poster = argument;
    for (size_t i = 0; i < POSTS; i++) {
        poster->letters[i] = (struct letter){{.run = receive}, poster};
        loop_post(loop, &poster->letters[i].task);
    }
    return NULL;
}

TEST(every_task_runs_in_order_before_the_stop)
{
    static struct poster posters[POSTERS];
    pthread_t threads[POSTERS];
    loop = loop_new("a-name-too-long-for-the-kernel");
    loop_start(loop);
    for (size_t i = 0; i < POSTERS; i++)
        threads[i] = thread_start("poster", post_all, &posters[i]);
    for (size_t i = 0; i < POSTERS; i++)
        pthread_join(threads[i], NULL);
    loop_stop(loop);
    for (size_t i = 0; i < POSTERS; i++)
        CU_ASSERT_EQUAL(posters[i].in_order, POSTS);
    loop_free(loop);
}

static void stop_loop(UNUSED evutil_socket_t fd, UNUSED short what, UNUSED void *argument)
{
    loop_stop(loop);
}

static int ends[2];
static int reposts;

static void repost(struct task *task)
{
    if (++reposts == 10)
        close(ends[1]);
    loop_post(loop, task);
}

TEST(a_task_that_reposts_itself_does_not_starve_io)
{
    loop = loop_new("test");
    CU_ASSERT_EQUAL_FATAL(pipe(ends), 0);
    event_base_once(loop_base(loop), ends[0], EV_READ, stop_loop, NULL, NULL);
    struct task task = {.run = repost};
    loop_post(loop, &task);
    CU_ASSERT_EQUAL(reposts, 0);
    loop_run(loop);
    CU_ASSERT(reposts >= 10 && reposts < 20);
    close(ends[0]);
    loop_free(loop);
}

static void note_thread(void *thread)
{
    *(pid_t *)thread = gettid();
}

static void call_from_inside(void *thread)
{
    loop_call(loop, note_thread, thread);
}

static void stop_from_inside(UNUSED void *argument)
{
    loop_stop(loop);
}

TEST(a_call_runs_on_the_loop_unless_that_has_ended)
{
    loop = loop_new("test");
    for (int round = 0; round < 200; round++) {
        pid_t thread = 0;
        loop_start(loop);
        loop_call(loop, call_from_inside, &thread);
        CU_ASSERT(thread && thread != gettid());
        loop_call(loop, stop_from_inside, NULL);
        thread = 0;
        loop_call(loop, note_thread, &thread); /* races with the loop's end */
        CU_ASSERT(thread);
        loop_stop(loop);
        loop_call(loop, note_thread, &thread);
        CU_ASSERT_EQUAL(thread, gettid());
    }
    loop_free(loop);
}

TEST(a_timer_waits_for_its_latest_delay)
{
    loop = loop_new("test");
    struct event *timer = evtimer_new(loop_base(loop), stop_loop, NULL);
    int64_t start_ms = clock_steady_ms();
    timer_start(timer, -5);
    timer_start(timer, 50);
    loop_run(loop);
    CU_ASSERT(clock_steady_ms() - start_ms >= 30);
    CU_ASSERT(llabs(clock_steady_us() / 1000 - clock_wall_ms()) < 60000);
    event_free(timer);
    loop_free(loop);
}
