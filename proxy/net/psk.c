#include "proxy/net/psk.h"

#include "base/log.h"
#include "proxy/net/stream.h"
#include "proxy/net/tls.h"

#include <openssl/err.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>

#define IDENTITY "spirula"

static const char differs_at_child[] =
    "the cluster secret differs from the parent's: copy the parent's secret_file to this node";
static const char differs_at_parent[] =
    "the cluster secret differs from the parent's: copy this node's secret_file to the child";
static const char not_allowed[] = "the child's address is not in the parent's allow_children";
static const char too_many[] = "the parent has too many children";

static int key_slot;

static void free_key(void *context UNUSED, void *key, CRYPTO_EX_DATA *data UNUSED, int slot UNUSED,
                     long number UNUSED, void *argument UNUSED)
{
    OPENSSL_clear_free(key, SECRET_KEY_SIZE);
}

static void reserve_key_slot(void)
{
    key_slot = SSL_CTX_get_ex_new_index(0, NULL, NULL, NULL, free_key);
}

static int slot_of_key(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, reserve_key_slot);
    return key_slot;
}

static const uint8_t *key_of(const SSL *session)
{
    return SSL_CTX_get_ex_data(SSL_get_SSL_CTX(session), slot_of_key());
}

static unsigned find_key(SSL *session, const char *identity, unsigned char *key, unsigned room)
{
    if (!identity || strcmp(identity, IDENTITY) != 0 || room < SECRET_KEY_SIZE)
        return 0;
    memcpy(key, key_of(session), SECRET_KEY_SIZE);
    return SECRET_KEY_SIZE;
}

static unsigned offer_key(SSL *session, const char *hint UNUSED, char *identity,
                          unsigned identity_room, unsigned char *key, unsigned room)
{
    OPENSSL_strlcpy(identity, IDENTITY, identity_room);
    return find_key(session, identity, key, room);
}

/* A server may pass over the key and show a certificate instead. None will do. */
static int refuse_certificates(X509_STORE_CTX *store, void *argument UNUSED)
{
    X509_STORE_CTX_set_error(store, X509_V_ERR_CERT_REJECTED);
    return 0;
}

static bool restrict_protocol(SSL_CTX *context)
{
    SSL_CTX_clear_options(context, SSL_OP_ALLOW_NO_DHE_KEX | SSL_OP_ENABLE_MIDDLEBOX_COMPAT);
    SSL_CTX_set_options(context, SSL_OP_NO_TICKET);
    SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
    return SSL_CTX_set_min_proto_version(context, TLS1_3_VERSION) &&
           SSL_CTX_set_ciphersuites(context, "TLS_AES_128_GCM_SHA256") &&
           SSL_CTX_set1_groups_list(context, "X25519") && SSL_CTX_set_num_tickets(context, 0);
}

SSL_CTX *psk_context(const struct secret *secret, enum psk_use use, enum role role)
{
    struct error error;
    int slot = slot_of_key();
    SSL_CTX *context =
        tls_new_context(role == ROLE_PARENT ? TLS_server_method() : TLS_client_method(), &error);
    uint8_t *key = OPENSSL_malloc(SECRET_KEY_SIZE);
    if (!context || !key || !restrict_protocol(context) ||
        !SSL_CTX_set_ex_data(context, slot, key)) {
        log_error("libssl cannot do TLS 1.3 with X25519 and AES-128-GCM");
        abort();
    }
    secret_derive(secret, use == PSK_CONTROL ? "control tls" : "http tls", key);
    SSL_CTX_set_read_ahead(context, 1);
    SSL_CTX_set_default_read_buffer_len(context, TLS_READ_AHEAD_SIZE);
    if (role == ROLE_PARENT) {
        SSL_CTX_set_psk_server_callback(context, find_key);
    } else {
        SSL_CTX_set_psk_client_callback(context, offer_key);
        SSL_CTX_set_verify(context, SSL_VERIFY_PEER, NULL);
        SSL_CTX_set_cert_verify_callback(context, refuse_certificates, NULL);
    }
    return context;
}

SSL *psk_session(SSL_CTX *context)
{
    SSL *session = tls_new_session(context);
    if (SSL_CTX_get_ssl_method(context) == TLS_server_method())
        SSL_set_accept_state(session);
    else
        SSL_set_connect_state(session);
    return session;
}

const char *psk_refuse(int fd, enum psk_refusal refusal)
{
    uint8_t cause = refusal == PSK_NOT_ALLOWED ? SSL_AD_ACCESS_DENIED : SSL_AD_INTERNAL_ERROR;
    /* A record's type, version and length, and then the alert. */
    const uint8_t alert[] = {SSL3_RT_ALERT, 3, 3, 0, 2, SSL3_AL_FATAL, cause};
    send(fd, alert, sizeof alert, MSG_NOSIGNAL);
    return refusal == PSK_NOT_ALLOWED ? not_allowed : too_many;
}

static const char *explain_to_child(int reason)
{
    switch (reason) {
    case SSL_R_SSLV3_ALERT_ILLEGAL_PARAMETER: /* libssl's releases differ in which they send */
    case SSL_R_TLSV1_ALERT_DECRYPT_ERROR:
        return differs_at_child;
    case SSL_R_TLSV1_ALERT_ACCESS_DENIED:
        return not_allowed;
    case SSL_R_TLSV1_ALERT_INTERNAL_ERROR:
        return too_many;
    case SSL_R_WRONG_VERSION_NUMBER:
    case SSL_R_CERTIFICATE_VERIFY_FAILED:
        return "what answers is not a Spirula parent: check the port, or for another kind of "
               "proxy set parent_access = http, and tls = no in the parent's section";
    default:
        return NULL;
    }
}

const char *psk_explain(const SSL *session, unsigned long code)
{
    if (!key_of(session) || ERR_GET_LIB(code) != ERR_LIB_SSL)
        return NULL;
    int reason = ERR_GET_REASON(code);
    if (reason == SSL_R_UNEXPECTED_EOF_WHILE_READING)
        return "the other side closed the connection";
    if (SSL_is_server(session))
        return reason == SSL_R_BINDER_DOES_NOT_VERIFY ? differs_at_parent : NULL;
    /* Later, the same errors mean bytes that were damaged on the way. */
    return SSL_get_state(session) == TLS_ST_OK ? NULL : explain_to_child(reason);
}

bool psk_is_refusal(const char *failure)
{
    return failure == differs_at_child || failure == differs_at_parent || failure == not_allowed ||
           failure == too_many;
}
