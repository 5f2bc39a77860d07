/* TLS contexts and sessions. Making a context ignores SIGPIPE, which libssl would raise. */
#pragma once

#include "base/error.h"

#include <openssl/ssl.h>

/* Verifies servers against the system's certificates, and `ca_file` unless that is "". */
SSL_CTX *tls_client_context(const char *ca_file, struct error *error);
SSL_CTX *tls_server_context(const char *certificate_file, const char *key_file,
                            struct error *error);
/* Sessions for stream_new. The client's checks that the certificate is for `host`. */
SSL *tls_client_session(SSL_CTX *context, const char *host);
SSL *tls_server_session(SSL_CTX *context);

/* What all contexts and sessions start from. */
SSL_CTX *tls_new_context(const SSL_METHOD *method, struct error *error);
SSL *tls_new_session(SSL_CTX *context);

/* Why the last call on `session` failed, given SSL_get_error's verdict. A static string. */
const char *tls_failure(const SSL *session, int verdict);
