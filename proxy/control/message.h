/* The messages between a child and its parent, and their encoding. No I/O.
 *
 * A frame is a 32-bit length of what follows, a type byte, the type's fixed count of 64-bit
 * numbers, and data to the end. Numbers are big-endian. */
#pragma once

#include "base/text.h"

#define CONTROL_VERSION 2
#define CONTROL_MAX_FRAME (4 * MIB)
#define CONTROL_MAX_HITS 8192

/* The LUN of the parent's target that holds the store. */
#define STORE_LUN 1

enum control_type {
    CONTROL_UNKNOWN, /* any type from a later release, which the receiver skips */
    CONTROL_HELLO,   /* child: `version`; its name */
    CONTROL_WELCOME, /* parent */
    CONTROL_REFUSAL, /* parent: the reason, in words */
    CONTROL_PING,    /* child: `ping_ms` */
    CONTROL_PONG,    /* parent: `ping_ms` echoed, `clock_ms`, the journal's `sequence`; a volume
                        lease's length, and the epoch and number of the purge that it requires */
    CONTROL_BATCH,   /* parent: a journal batch */
    CONTROL_REPORT,  /* child: the `sequence` applied; the ids of the records it has read */
    CONTROL_USES,    /* child: its clients' uses, as in uses.h */
    CONTROL_APPLIED, /* child: the purges up to `sequence` of the epoch `code` are durable here */
    CONTROL_PURGE,   /* child: a `sequence` of its choice, the purge's kind as `code`; its key */
    CONTROL_PURGED,  /* parent: that `sequence`, `code` 1 if the purge is final; a report */
    CONTROL_LAYOUTS, /* child: heads that it read with no layout, each as its id and that note */
    CONTROL_TYPE_COUNT,
};

struct control_message {
    enum control_type type;
    uint64_t version;
    uint64_t ping_ms;  /* the child's steady clock */
    uint64_t clock_ms; /* the parent's steady clock */
    uint64_t sequence;
    uint64_t code;
    struct span data;
};

enum control_decoding {
    CONTROL_DECODED,
    CONTROL_INCOMPLETE,
    CONTROL_MALFORMED,
};

void control_encode(struct text *output, const struct control_message *message);
/* Takes one frame of at most `limit` bytes off the front of `input`, which `message` borrows. */
enum control_decoding control_decode(struct span *input, size_t limit,
                                     struct control_message *message);

/* For numbers within a message's data. Taking is false when less than a whole number is left. */
void control_add_number(struct text *output, uint64_t number);
bool control_take_number(struct span *input, uint64_t *number);
