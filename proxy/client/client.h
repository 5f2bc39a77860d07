/* A client's connection: reads requests, runs several at once, and answers them in order. */
#pragma once

#include "proxy/net/stream.h"
#include "proxy/worker/worker.h"

struct client {
    LIST_ENTRY(client) link;
    struct worker *worker;
    struct stream *stream;
    struct account *account;         /* NULL until it first needs one */
    STAILQ_HEAD(, request) requests; /* only the first may write */
    unsigned request_count;
    uint32_t charged;  /* bytes that it holds while it waits */
    struct text input; /* read, and not yet consumed */
    size_t scanned;
    int64_t now_ms;          /* when the present event began */
    int64_t active_ms;       /* when bytes last moved */
    int64_t head_started_ms; /* 0 between requests */
    bool allowed;
    bool over_limit;
    bool is_child; /* it has shown the cluster secret */
    bool input_ended;
    uint8_t lone_requests; /* in a row, of those that had to wait */
    bool just_read;
    bool takes_no_more; /* a request has said that it is the last */
    bool lingering;     /* our side is closed; input is dropped until the client closes too */
    uint8_t ip_size;
    char ip[INET6_ADDRSTRLEN];
};

void client_start(struct worker *worker, int fd, SSL_CTX *tls, const struct address *remote);
/* Does whatever can be done now. It may free the client and its requests. */
void client_advance(struct client *client);

/* pressure.c */
struct account *client_account(struct client *client);
/* Brings its charge up to date, after its requests have run. */
void client_update_charge(struct client *client);
void client_close_account(struct client *client);
bool client_is_crowded(struct client *client);
/* In a shortage, gives back what it holds in vain. False if only a reset would free that. */
bool client_relieve_shortage(struct client *client, int64_t now_ms);

void clients_enforce_deadlines(struct worker *worker, int64_t now_ms);
/* Against the worker's new allow_clients. Requests that have been admitted go on. */
void clients_check_access(struct worker *worker);
void clients_drain(struct worker *worker); /* the requests that each has sent are its last */
void clients_close(struct worker *worker);
