/* The file or block device under a store. */
#pragma once

#include "base/error.h"

struct backing {
    int fd; /* holds the writer's lock until it is closed */
    uint64_t size;
    bool is_file;
};

/* Opens and locks it. A missing or blank file is given `new_size` bytes; no other is changed. */
bool backing_open(const char *path, uint64_t new_size, struct backing *backing,
                  struct error *error);

/* Fails with "cannot ACTION the store PATH", and errno as the cause. */
bool backing_fail(struct error *error, const char *action, const char *path);
