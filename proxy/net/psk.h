/* TLS between a child and its parent: version 1.3, X25519, and a pre-shared key derived from the
 * cluster secret, by which each end proves itself. No certificates, tickets or early data. */
#pragma once

#include "base/config/config.h"
#include "base/secret.h"

#include <openssl/types.h>

/* Each has a key of its own, so that a connection cannot be led to the other port. */
enum psk_use {
    PSK_CONTROL,
    PSK_HTTP,
};

SSL_CTX *psk_context(const struct secret *secret, enum psk_use use, enum role role);
/* For stream_new. It keeps the context alive. */
SSL *psk_session(SSL_CTX *context);

enum psk_refusal {
    PSK_NOT_ALLOWED,
    PSK_TOO_MANY,
};

/* Tells a connection that was just accepted why it will get no handshake, and returns the words. */
const char *psk_refuse(int fd, enum psk_refusal refusal);

/* libssl's error in plain words, or NULL if it is not one of a cluster's. */
const char *psk_explain(const SSL *session, unsigned long code);
/* Whether a stream's failure is that one end would not have the other. */
bool psk_is_refusal(const char *failure);
