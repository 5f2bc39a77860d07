#include "base/thread.h"

#include "base/log.h"

#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

pthread_t thread_start(const char *name, void *(*run)(void *), void *argument)
{
    sigset_t all;
    sigset_t before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    pthread_t thread;
    int failure = pthread_create(&thread, NULL, run, argument);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    if (failure) {
        log_error("cannot start the thread %s: %s", name, strerror(failure));
        abort();
    }
    char kernel_name[16];
    snprintf(kernel_name, sizeof kernel_name, "%s", name);
    pthread_setname_np(thread, kernel_name);
    return thread;
}
