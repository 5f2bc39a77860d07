/* One parent's part of the reserve: its shelf, and the work that keeps that full, warm and alive.
 * It belongs to the loop of `upstreams`, except where noted. */
#pragma once

#include "proxy/upstream/shelf.h"
#include "proxy/upstream/upstreams.h"

#include <jansson.h>

enum reserve_use {
    RESERVE_FOR_REQUEST,    /* that can be sent again */
    RESERVE_FOR_TUNNEL,     /* which can too, but uses the connection up */
    RESERVE_FOR_ONE_CHANCE, /* a request that cannot */
};

struct stock *stock_new(struct upstreams *upstreams, const struct parent_config *parent);
void stock_free(struct stock *stock);
/* Called several times a second. */
void stock_tend(struct stock *stock);
/* Whether the first fill is over: done, failed or overdue. */
bool stock_has_settled(const struct stock *stock);
json_t *stock_status(struct stock *stock);

/* From any thread. */
bool stock_serves(const struct stock *stock, struct span host, uint16_t port, bool keyed);
struct spare stock_take(struct stock *stock, enum reserve_use use);
bool stock_give(struct stock *stock, struct spare spare); /* false if there is no room */
void stock_doubt(struct stock *stock);
