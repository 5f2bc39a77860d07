/* One generation of all that a reload can change. The main thread builds it, and it is read-only
 * from then on. Each worker has a shallow copy, so that counting its uses touches nothing shared.
 */
#pragma once

#include "proxy/core/source_list.h"
#include "proxy/core/use.h"
#include "proxy/policy/mirrors.h"
#include "proxy/policy/rules.h"

#include <openssl/types.h>

struct settings {
    const struct config *config;
    struct rules *rules;
    struct mirrors mirrors;
    SSL_CTX *listener_tls; /* NULL without https_listen */
    SSL_CTX *keyed_tls; /* for HTTP between child and parent; the role's, and NULL until needed */
    struct reserve *reserve; /* of connections to parents; a child's own, and otherwise NULL */
    struct source_list *sources;
    struct use_observer **observers;
    size_t observer_count;
    void *role_part; /* the role's own */
    unsigned uses;   /* of a worker's copy */
};

/* On the main thread. The settings borrow the config. */
struct settings *settings_new(const struct config *config, struct error *error);
void settings_add_source(struct settings *settings, struct source *source); /* after the others */
void settings_add_observer(struct settings *settings, struct use_observer *observer);
/* Whether two generations give every object the same lifetime. */
bool settings_agree_on_lifetimes(const struct settings *a, const struct settings *b);
bool settings_are_in_use(const struct settings *settings);
void settings_free(struct settings *settings);

/* On a worker. A new copy has one use, and a copy is freed with its last. */
struct settings *settings_copy(const struct settings *settings);
void settings_release(struct settings *copy); /* accepts NULL */

static inline struct settings *settings_hold(struct settings *copy)
{
    copy->uses++;
    return copy;
}
