/* A loop that the test turns itself, and scripted ends of connections on it. */
#pragma once

#include "base/clock.h"
#include "base/text.h"
#include "proxy/net/stream.h"
#include "proxy/net/tls.h"
#include "unit.h"

#define AWAIT(condition)                                                                           \
    do {                                                                                           \
        int64_t give_up_ms = clock_steady_ms() + 20000;                                            \
        while (!(condition) && clock_steady_ms() < give_up_ms)                                     \
            wire_turn();                                                                           \
        CU_ASSERT_FATAL(!!(condition));                                                            \
    } while (0)

struct loop *wire_loop(void);
void wire_turn(void);
/* Lets time pass, to show that something does not happen. Returns how often the loop woke. */
unsigned wire_run_for(int64_t duration_ms);
/* Bytes in which a slip of any small distance shows. */
struct span wire_pattern(size_t size);

/* A certificate for secure.test and 127.0.0.1, and a client that trusts it. */
SSL_CTX *wire_tls_server(void);
SSL_CTX *wire_tls_client(void);

int wire_listen(const char *ip, uint16_t *port); /* a `*port` of 0 picks one */
int wire_accept(int listener);
/* Two connected streams; with `secure`, the second is the TLS server. */
void wire_pair(bool secure, struct stream **near, struct stream **far);

/* Collects what its stream receives, and sends what it is given. */
struct party {
    struct stream *stream;
    struct text received, unsent;
    size_t sent;
    bool ended, failed;
};

void party_start(struct party *party, struct stream *stream);
void party_send(struct party *party, struct span data);
bool party_has(const struct party *party, struct span data); /* exactly that */
void party_close(struct party *party);
void party_abort(struct party *party);
