/* How a child and a parent prove to each other that they hold the cluster secret. No I/O.
 *
 *     child: HELLO    parent: CHALLENGE    child: PROOF    parent: PROOF or REFUSAL
 *
 * The child proves itself first, so that a stranger learns nothing by connecting. */
#pragma once

#include "base/config.h"
#include "base/secret.h"
#include "proxy/control/message.h"

#define HANDSHAKE_MAX_FRAME KIB
#define HANDSHAKE_NONCE_SIZE 32
#define HANDSHAKE_NAME_SIZE 128

struct handshake {
    enum role role;
    enum control_type expected;
    uint8_t key[SECRET_KEY_SIZE];
    /* What the proofs cover. */
    struct transcript {
        char prover;
        char child_nonce[HANDSHAKE_NONCE_SIZE];
        char parent_nonce[HANDSHAKE_NONCE_SIZE];
        char child_name[HANDSHAKE_NAME_SIZE]; /* printable ASCII, padded with NULs */
    } transcript;
};

enum handshake_outcome {
    HANDSHAKE_CONTINUES,
    HANDSHAKE_DONE,
    HANDSHAKE_REFUSED, /* by either side */
};

/* Both add what must be sent to `output`. A parent's `name` is not used. */
void handshake_begin(struct handshake *handshake, enum role role, const struct secret *secret,
                     const char *name, struct text *output);
enum handshake_outcome handshake_step(struct handshake *handshake,
                                      const struct control_message *message, struct text *output,
                                      struct error *error);
