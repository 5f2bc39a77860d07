/* What has followed one object, and how often. A zeroed one is empty. */
#pragma once

#include "proxy/control/companion_note.h"
#include "proxy/core/use.h"

struct follower {
    uint64_t id;
    uint16_t size_kib;
    uint8_t times;
    uint8_t place; /* in the latest sequence, if among its first few */
    bool referred;
    bool only_in_floods;
};

struct followers {
    uint8_t uses; /* of the object itself; halved now and then, with each `times` */
    uint8_t count;
    struct follower items[MAX_COMPANIONS]; /* the oldest first */
};

struct succession {
    size_t between; /* how many other objects the client used between the two */
    bool referred;
    bool in_flood; /* the client uses more objects than are remembered of it */
};

void followers_count_use(struct followers *followers);
void followers_add(struct followers *followers, const struct use *use, struct succession how);
bool followers_are_referred(const struct followers *followers); /* any of them */
/* Appends the note; a brief one has only the next few and the referred.
 * Returns a summary that small changes of chance leave alone: 0 for no note. */
uint64_t followers_write_note(const struct followers *followers, bool brief, struct text *note);
