#pragma once

#include <pthread.h>

/* Starts a named thread that takes no signals. Aborts if the system has none to give. */
pthread_t thread_start(const char *name, void *(*run)(void *), void *argument);
