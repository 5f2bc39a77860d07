#include "wire.h"

#include "base/net/socket.h"

#include <assert.h>
#include <openssl/pem.h>
#include <openssl/x509v3.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#define PATTERN_SIZE (32 * MIB)

static void do_nothing(evutil_socket_t fd UNUSED, short events UNUSED, void *argument UNUSED)
{
}

struct loop *wire_loop(void)
{
    static struct loop *loop;
    if (!loop)
        loop = loop_new("test");
    return loop;
}

void wire_turn(void)
{
    struct event *tick = evtimer_new(loop_base(wire_loop()), do_nothing, NULL);
    timer_start(tick, 5);
    event_base_loop(loop_base(wire_loop()), EVLOOP_ONCE);
    event_free(tick);
}

unsigned wire_run_for(int64_t duration_ms)
{
    unsigned turns = 0;
    for (int64_t end_ms = clock_steady_ms() + duration_ms; clock_steady_ms() < end_ms; turns++)
        wire_turn();
    return turns;
}

struct span wire_pattern(size_t size)
{
    static uint32_t words[PATTERN_SIZE / 4];
    static size_t made;
    assert(size < PATTERN_SIZE);
    for (; made <= size / 4; made++)
        words[made] = (uint32_t)(made * 2654435761U);
    return (struct span){(const char *)words, size};
}

static X509 *self_sign(EVP_PKEY *key)
{
    X509 *certificate = X509_new();
    X509_set_version(certificate, X509_VERSION_3);
    X509_gmtime_adj(X509_getm_notBefore(certificate), -3600);
    X509_gmtime_adj(X509_getm_notAfter(certificate), 3600);
    X509_NAME *name = X509_get_subject_name(certificate);
    X509_NAME_add_entry_by_txt(name, "O", MBSTRING_ASC, (const unsigned char *)"test", -1, -1, 0);
    X509_set_issuer_name(certificate, name);
    X509_set_pubkey(certificate, key);
    X509_EXTENSION *names =
        X509V3_EXT_conf_nid(NULL, NULL, NID_subject_alt_name, "DNS:secure.test,IP:127.0.0.1");
    X509_add_ext(certificate, names, -1);
    X509_EXTENSION_free(names);
    X509_sign(certificate, key, EVP_sha256());
    return certificate;
}

/* One file with both the key and the certificate, which goes with the process. */
static const char *identity_file(void)
{
    static char *path;
    if (path)
        return path;
    int fd = memfd_create("identity", MFD_CLOEXEC);
    EVP_PKEY *key = EVP_EC_gen("P-256");
    X509 *certificate = self_sign(key);
    BIO *file = BIO_new_fd(fd, BIO_NOCLOSE);
    PEM_write_bio_X509(file, certificate);
    PEM_write_bio_PrivateKey(file, key, NULL, NULL, 0, NULL, NULL);
    BIO_free(file);
    X509_free(certificate);
    EVP_PKEY_free(key);
    path = must_format("/proc/self/fd/%d", fd);
    return path;
}

SSL_CTX *wire_tls_server(void)
{
    static SSL_CTX *context;
    if (!context)
        context = tls_server_context(identity_file(), identity_file(), &(struct error){0});
    CU_ASSERT_PTR_NOT_NULL_FATAL(context);
    return context;
}

SSL_CTX *wire_tls_client(void)
{
    static SSL_CTX *context;
    if (!context)
        context = tls_client_context(identity_file(), &(struct error){0});
    CU_ASSERT_PTR_NOT_NULL_FATAL(context);
    return context;
}

int wire_listen(const char *ip, uint16_t *port)
{
    struct address address;
    CU_ASSERT_FATAL(address_from_ip(span_of(ip), *port, &address));
    int listener = socket_listen(&address, &(struct error){0});
    CU_ASSERT_FATAL(listener >= 0);
    address = socket_local_address(listener);
    *port = address_port(&address);
    return listener;
}

int wire_accept(int listener)
{
    int fd = -1;
    AWAIT(fd >= 0 || (fd = accept4(listener, NULL, NULL, SOCK_NONBLOCK)) >= 0);
    return fd;
}

void wire_pair(bool secure, struct stream **near, struct stream **far)
{
    int fds[2];
    CU_ASSERT_FATAL(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, fds) == 0);
    SSL *client = secure ? tls_client_session(wire_tls_client(), "secure.test") : NULL;
    SSL *server = secure ? tls_server_session(wire_tls_server()) : NULL;
    *near = stream_new(wire_loop(), fds[0], client, &(struct address){0});
    *far = stream_new(wire_loop(), fds[1], server, &(struct address){0});
}

static void party_write(struct party *party)
{
    struct span rest = span_skip(text_span(&party->unsent), party->sent);
    ssize_t written = stream_write(party->stream, &(struct iovec){(void *)rest.at, rest.len}, 1);
    party->sent += (size_t)MAX(written, 0);
    stream_watch_write(party->stream, written != STREAM_FAILED && party->sent < party->unsent.len);
}

static void party_read(struct party *party)
{
    ssize_t got = stream_read(party->stream, text_reserve(&party->received, 64 * KIB), 64 * KIB);
    party->received.len += (size_t)MAX(got, 0);
    party->ended = got == STREAM_END;
    party->failed = got == STREAM_FAILED;
    stream_watch_read(party->stream, !party->ended && !party->failed);
}

static void on_party(void *party, short events)
{
    if (events & EV_WRITE)
        party_write(party);
    if (events & EV_READ)
        party_read(party);
}

void party_start(struct party *party, struct stream *stream)
{
    *party = (struct party){.stream = stream};
    stream_set_handler(stream, on_party, party);
    stream_watch_read(stream, true);
}

void party_send(struct party *party, struct span data)
{
    text_add(&party->unsent, data);
    party_write(party);
}

bool party_has(const struct party *party, struct span data)
{
    return span_equal(text_span(&party->received), data);
}

void party_close(struct party *party)
{
    if (party->stream)
        stream_close(party->stream);
    party->stream = NULL;
    text_free(&party->received);
    text_free(&party->unsent);
}

void party_abort(struct party *party)
{
    stream_abort(party->stream);
    party->stream = NULL;
    party_close(party);
}
