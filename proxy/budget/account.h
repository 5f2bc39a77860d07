/* What transfers may hold at once: the node as a whole, and each client address within it. Any
 * thread may call these. docs/reference/limits.md tells what a client sees at each limit. */
#pragma once

#include "base/config/config.h"
#include "proxy/budget/burst_pacer.h"

enum resource {
    RESOURCE_FETCHES, /* each has at most one upstream connection */
    RESOURCE_TUNNELS,
    RESOURCE_BYTES,
    RESOURCE_SUSPENSIONS, /* only ever charged: an address with many gets new fetches slowly */
    RESOURCE_COUNT,
};

/* Buffers up to this size may use the part of a budget that is kept from large ones. */
#define BUDGET_SMALL_BUFFER (64 * KIB)

struct budgets *budgets_new(const struct config *config);
void budgets_adopt(struct budgets *budgets, const struct config *config);
void budgets_free(struct budgets *budgets);
bool budgets_check_options(const struct config *config, struct error *error);

/* A new reference. `is_site` is for a child, which speaks for many clients and limits each. */
struct account *account_for(struct budgets *budgets, const struct address *address, bool is_site);
/* Borrowed: for what the node fetches unasked. */
struct account *account_of_node(struct budgets *budgets);
struct account *account_hold(struct account *account);
void account_release(struct account *account); /* accepts NULL */

struct burst_pacer *account_pacer(struct account *account);

/* False if it has to wait. If that is for lack of room, a shortage is noted. */
bool account_take(struct account *account, enum resource resource, uint64_t amount);
/* It starts even while bytes are out: only it can free those that its client has already sent. */
bool account_take_fetch_for_upload(struct account *account);
void account_note_shortage(struct account *account);
/* For what is held already, and so cannot be refused. */
void account_charge(struct account *account, enum resource resource, uint64_t amount);
void account_refund(struct account *account, enum resource resource, uint64_t amount);

/* Over half of the account's budget, or of the node's, is in use: take only what is needed now. */
bool account_is_crowded(const struct account *account, enum resource resource);
/* How much of the account's bytes, or of the node's if that is more, is in use. */
enum fullness {
    FULLNESS_ROOMY,
    FULLNESS_CROWDED, /* over a half */
    FULLNESS_HIGH,    /* over five eighths: what is left is not for transfers that keep it long */
    FULLNESS_TIGHT,   /* over three quarters */
};
enum fullness account_fullness(const struct account *account);
/* Something was refused a moment ago: whatever is held in vain should be given back. */
bool account_is_short(const struct account *account, int64_t now_ms);
/* It holds too little to be the cause of a shortage. */
bool account_is_light(const struct account *account);
/* The option whose limit keeps the account from taking one more. */
const char *account_obstacle(const struct account *account, enum resource resource);
