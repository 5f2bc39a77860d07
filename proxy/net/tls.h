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
