/* The first words on a control channel, once TLS has shown that both ends hold the secret. No I/O.
 *
 *     child: HELLO    parent: WELCOME or REFUSAL */
#pragma once

#include "base/config/config.h"
#include "proxy/control/message.h"

#define HANDSHAKE_MAX_FRAME KIB
#define HANDSHAKE_NAME_SIZE 128

struct handshake {
    enum role role;
    char child_name[HANDSHAKE_NAME_SIZE]; /* printable ASCII */
};

/* Both add what must be sent to `output`. A parent's `name` is not used. */
void handshake_begin(struct handshake *handshake, enum role role, const char *name,
                     struct text *output);
/* Takes the other side's first message. False if either side refuses. */
bool handshake_finish(struct handshake *handshake, const struct control_message *message,
                      struct text *output, struct error *error);
