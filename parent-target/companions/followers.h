/* What has followed one object, and how often. A zeroed one is empty. */
#pragma once

#include "proxy/control/companion_note.h"
#include "proxy/use.h"

struct follower {
    uint64_t id;
    uint16_t size_kib;
    uint8_t times;
    uint8_t place; /* in the latest sequence, if among its first few */
    bool referred;
};

struct followers {
    uint8_t uses; /* of the object itself; halved now and then, with each `times` */
    uint8_t count;
    struct follower items[MAX_COMPANIONS]; /* the oldest first */
};

void followers_count_use(struct followers *followers);
/* `between` is how many other objects the client used between the two. */
void followers_add(struct followers *followers, const struct use *use, size_t between,
                   bool referred);
/* Appends the note. Returns a summary that small changes of chance leave alone: 0 for no note. */
uint64_t followers_write_note(const struct followers *followers, struct text *note);
