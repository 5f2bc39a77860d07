#include "base/metrics/counters.h"

#include <pthread.h>
#include <stdlib.h>
#include <sys/queue.h>

struct shard {
    LIST_ENTRY(shard) link;
    _Atomic int64_t values[COUNTER_COUNT];
};

_Thread_local _Atomic int64_t *counters_of_thread;

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static LIST_HEAD(, shard) shards;
static int64_t of_ended_threads[COUNTER_COUNT];
static pthread_key_t thread_end;

static void retire(void *argument)
{
    struct shard *shard = argument;
    pthread_mutex_lock(&lock);
    for (size_t i = 0; i < COUNTER_COUNT; i++)
        of_ended_threads[i] += shard->values[i];
    LIST_REMOVE(shard, link);
    pthread_mutex_unlock(&lock);
    counters_of_thread = NULL;
    free(shard);
}

static void watch_thread_ends(void)
{
    pthread_key_create(&thread_end, retire);
}

_Atomic int64_t *counters_join(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, watch_thread_ends);
    struct shard *shard = must_zalloc(sizeof *shard);
    pthread_setspecific(thread_end, shard);
    pthread_mutex_lock(&lock);
    LIST_INSERT_HEAD(&shards, shard, link);
    pthread_mutex_unlock(&lock);
    counters_of_thread = shard->values;
    return counters_of_thread;
}

int64_t counter_value(enum counter counter)
{
    struct shard *shard;
    pthread_mutex_lock(&lock);
    int64_t sum = of_ended_threads[counter];
    LIST_FOREACH (shard, &shards, link)
        sum += atomic_load_explicit(&shard->values[counter], memory_order_relaxed);
    pthread_mutex_unlock(&lock);
    return sum;
}
