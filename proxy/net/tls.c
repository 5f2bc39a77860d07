#include "proxy/net/tls.h"

#include "base/address.h"

#include <errno.h>
#include <openssl/err.h>
#include <openssl/x509v3.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>

/* The first error in the queue is the cause; the later ones only say who passed it on. */
static const char *take_library_error(void)
{
    unsigned long code = ERR_get_error();
    ERR_clear_error();
    if (ERR_SYSTEM_ERROR(code))
        return strerror(ERR_GET_REASON(code));
    const char *reason = ERR_reason_error_string(code);
    return reason ? reason : "TLS error";
}

const char *tls_failure(const SSL *session, int verdict)
{
    if (verdict == SSL_ERROR_ZERO_RETURN)
        return "the TLS session was closed";
    if (verdict == SSL_ERROR_SYSCALL && ERR_peek_error() == 0)
        return errno ? strerror(errno) : "the connection ended inside a TLS session";
    const char *reason = take_library_error();
    long verification = SSL_get_verify_result(session);
    return verification == X509_V_OK ? reason : X509_verify_cert_error_string(verification);
}

static SSL_CTX *refuse(SSL_CTX *context, const char *what, const char *file, struct error *error)
{
    fail(error, "cannot use the %s in %s: %s", what, file, take_library_error());
    SSL_CTX_free(context);
    return NULL;
}

SSL_CTX *tls_new_context(const SSL_METHOD *method, struct error *error)
{
    ERR_clear_error();
    SSL_CTX *context = SSL_CTX_new(method);
    if (!context) {
        fail(error, "cannot set up TLS: %s", take_library_error());
        return NULL;
    }
    (void)signal(SIGPIPE, SIG_IGN);
    SSL_CTX_set_min_proto_version(context, TLS1_2_VERSION);
    SSL_CTX_set_options(context, SSL_OP_NO_RENEGOTIATION);
    SSL_CTX_set_mode(context, SSL_MODE_ENABLE_PARTIAL_WRITE | SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER |
                                  SSL_MODE_RELEASE_BUFFERS);
    return context;
}

SSL_CTX *tls_client_context(const char *ca_file, struct error *error)
{
    SSL_CTX *context = tls_new_context(TLS_client_method(), error);
    if (!context)
        return NULL;
    SSL_CTX_set_verify(context, SSL_VERIFY_PEER, NULL);
    if (!SSL_CTX_set_default_verify_paths(context))
        return refuse(context, "certificates", X509_get_default_cert_dir(), error);
    if (*ca_file && !SSL_CTX_load_verify_file(context, ca_file))
        return refuse(context, "certificates", ca_file, error);
    return context;
}

SSL_CTX *tls_server_context(const char *certificate_file, const char *key_file, struct error *error)
{
    SSL_CTX *context = tls_new_context(TLS_server_method(), error);
    if (!context)
        return NULL;
    /* An encrypted key must fail, not prompt on the terminal. */
    SSL_CTX_set_default_passwd_cb_userdata(context, "");
    if (!SSL_CTX_use_certificate_chain_file(context, certificate_file))
        return refuse(context, "certificate", certificate_file, error);
    if (!SSL_CTX_use_PrivateKey_file(context, key_file, SSL_FILETYPE_PEM) ||
        !SSL_CTX_check_private_key(context))
        return refuse(context, "key", key_file, error);
    return context;
}

SSL *tls_new_session(SSL_CTX *context)
{
    SSL *session = SSL_new(context);
    if (!session)
        abort(); /* out of memory, as in must_alloc */
    return session;
}

static bool expect_host(SSL *session, const char *host)
{
    struct address ip;
    if (address_from_ip(span_of(host), 0, &ip))
        return X509_VERIFY_PARAM_set1_ip_asc(SSL_get0_param(session), host);
    struct span name = span_of(host);
    if (span_ends_with(name, SPAN(".")))
        name.len--;
    /* libssl takes an empty name as "any", and a leading dot as "any subdomain". */
    if (name.len == 0 || name.at[0] == '.')
        return false;
    char *bare = span_dup(name);
    SSL_set_hostflags(session, X509_CHECK_FLAG_NO_PARTIAL_WILDCARDS);
    bool accepted = SSL_set_tlsext_host_name(session, bare) && SSL_set1_host(session, bare);
    free(bare);
    return accepted;
}

static int refuse_certificate(int verified UNUSED, X509_STORE_CTX *store)
{
    X509_STORE_CTX_set_error(store, X509_V_ERR_HOSTNAME_MISMATCH);
    return 0;
}

SSL *tls_client_session(SSL_CTX *context, const char *host)
{
    SSL *session = tls_new_session(context);
    if (!expect_host(session, host))
        SSL_set_verify(session, SSL_VERIFY_PEER, refuse_certificate);
    SSL_set_connect_state(session);
    return session;
}

SSL *tls_server_session(SSL_CTX *context)
{
    SSL *session = tls_new_session(context);
    SSL_set_accept_state(session);
    return session;
}
