/* Requests to tgtd's management socket, in the form that tgtadm sends them. Going to the socket
 * keeps the CHAP password out of every command line. Each call blocks, for a bounded time. */
#pragma once

#include "base/error.h"
#include "base/text.h"

#include <sys/types.h>

enum management_subject {
    SUBJECT_TARGET = 1,
    SUBJECT_LUN = 2,
    SUBJECT_PORTAL = 3,
    SUBJECT_CONNECTION = 6,
    SUBJECT_ACCOUNT = 7,
};

enum management_verb {
    VERB_NEW = 0,
    VERB_DELETE = 1,
    VERB_SHOW = 2,
    VERB_BIND = 3,
    VERB_UNBIND = 4,
    VERB_UPDATE = 5,
};

#define ALL_TARGETS (-1)

struct management_request {
    enum management_subject subject;
    enum management_verb verb;
    int target_id;
    unsigned lun;
    const char *parameters; /* KEY=VALUE,... or NULL; an error quotes only the first key */
    uint64_t session_id;
    uint32_t connection_id;
    bool outgoing; /* binds the account with which the target answers a challenge */
};

struct management_reply {
    bool absent;      /* after a failure: nothing listens, as opposed to a tgtd that is stuck */
    bool silent;      /* after a failure: tgtd is there, and did not answer in time */
    bool refused;     /* after a failure: tgtd answered, and said no */
    pid_t pid;        /* tgtd's; 0 if it is unknown or in another namespace */
    struct text text; /* what VERB_SHOW shows; the caller frees it, also after a failure */
};

/* `reply` may be NULL. */
bool management_call(const char *socket_path, const struct management_request *request,
                     struct management_reply *reply, struct error *error);
