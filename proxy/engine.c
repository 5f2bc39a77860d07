#include "proxy/engine.h"

#include "base/clock.h"
#include "base/random.h"
#include "proxy/cache/memory_tier.h"
#include "proxy/cache/slice_load.h"
#include "proxy/delayed/delayed.h"
#include "proxy/delayed/refetcher.h"
#include "proxy/hierarchy.h"
#include "proxy/lease/leases.h"
#include "proxy/lease/poller.h"
#include "proxy/listener.h"
#include "proxy/net/tls.h"

#include <ctype.h>
#include <inttypes.h>
#include <sched.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define MAX_WORKERS 256

struct engine {
    struct worker_parts shared;
    struct identity identity;
    struct secret token;
    struct rules *rules;
    struct mirrors mirrors;
    SSL_CTX *listener_tls;
    atomic_uint client_count;
    struct listener **listeners;
    size_t listener_count;
    struct worker *workers[MAX_WORKERS];
    size_t worker_count;
    struct refetcher *refetcher;
};

static bool make_identity(struct identity *identity, const char *name, struct error *error)
{
    for (const char *at = name; *at; at++) {
        if (!isalnum((unsigned char)*at) && !strchr("-._:", *at))
            return fail(error, "name \"%s\" may hold only letters, digits and - . _ :", name);
    }
    /* Two nodes may have one name, so a loop is recognised by a mark of this process's own. */
    text_format(&identity->via_mark, VIA_PRODUCT "%012" PRIx64 ")", random_number() >> 16);
    text_format(&identity->via_field, "Via: 1.1 %s %.*s\r\n", name,
                SPAN_ARGS(text_span(&identity->via_mark)));
    text_format(&identity->cache_name, isalpha((unsigned char)*name) ? "%s" : "\"%s\"", name);
    return true;
}

static bool bind_listeners(struct engine *engine, const struct address_list *addresses,
                           SSL_CTX *tls, struct error *error)
{
    for (size_t i = 0; i < addresses->count; i++) {
        struct listener *listener = listener_bind(&addresses->items[i], tls, error);
        if (!listener)
            return false;
        engine->listeners = must_realloc(engine->listeners,
                                         (engine->listener_count + 1) * sizeof(struct listener *));
        engine->listeners[engine->listener_count++] = listener;
    }
    return true;
}

static bool bind_tls_listeners(struct engine *engine, struct error *error)
{
    const struct config *config = engine->shared.config;
    if (!config->https_listen.count)
        return true;
    if (!*config->tls_certificate_file || !*config->tls_key_file)
        return fail(error, "https_listen needs tls_certificate_file and tls_key_file");
    engine->listener_tls =
        tls_server_context(config->tls_certificate_file, config->tls_key_file, error);
    return engine->listener_tls &&
           bind_listeners(engine, &config->https_listen, engine->listener_tls, error);
}

static bool prepare(struct engine *engine, struct error *error)
{
    const struct config *config = engine->shared.config;
    if (config->workers > MAX_WORKERS)
        return fail(error, "workers may be at most %d", MAX_WORKERS);
    if ((config->role == ROLE_PARENT && !leases_check_options(config, error)) ||
        !secret_load_token(config->state_dir, true, &engine->token, error))
        return false;
    engine->shared.rules = engine->rules = rules_new(config, error);
    if (!engine->rules || !mirrors_init(&engine->mirrors, config, error))
        return false;
    engine->shared.upstream_tls = tls_client_context(config->tls_ca_file, error);
    return engine->shared.upstream_tls && make_identity(&engine->identity, config->name, error) &&
           bind_listeners(engine, &config->http_listen, NULL, error) &&
           bind_tls_listeners(engine, error);
}

struct engine *engine_new(const struct engine_parts *parts, struct error *error)
{
    struct engine *engine = must_zalloc(sizeof *engine);
    engine->shared = (struct worker_parts){
        .config = parts->config,
        .cache = cache_new(parts->config, parts->stores, parts->store_count),
        .mirrors = &engine->mirrors,
        .token = &engine->token,
        .identity = &engine->identity,
        .access_log = parts->access_log,
        .client_count = &engine->client_count,
    };
    if (prepare(engine, error))
        return engine;
    engine_free(engine);
    return NULL;
}

struct cache *engine_cache(struct engine *engine)
{
    return engine->shared.cache;
}

void engine_add_source(struct engine *engine, struct source *source)
{
    cache_add_source(engine->shared.cache, source);
}

void engine_observe_uses(struct engine *engine, struct use_observer *observer)
{
    observer->next = engine->shared.use_observers;
    engine->shared.use_observers = observer;
}

static size_t usable_cpus(void)
{
    cpu_set_t cpus;
    return sched_getaffinity(0, sizeof cpus, &cpus) == 0 ? (size_t)CPU_COUNT(&cpus) : 1;
}

void engine_start(struct engine *engine)
{
    recheck_polled_objects(engine->shared.cache, engine->shared.config);
    size_t configured = engine->shared.config->workers;
    engine->worker_count = configured ? configured : MIN(usable_cpus(), MAX_WORKERS);
    for (size_t i = 0; i < engine->worker_count; i++)
        engine->workers[i] = worker_start(&engine->shared);
    engine->refetcher = refetcher_start(engine->workers[0]);
    for (size_t i = 0; i < engine->listener_count; i++)
        listener_start(engine->listeners[i], engine->workers, engine->worker_count);
}

static void close_listeners(struct engine *engine)
{
    while (engine->listener_count)
        listener_close(engine->listeners[--engine->listener_count]);
}

static bool is_idle(struct engine *engine)
{
    for (size_t i = 0; i < engine->worker_count; i++) {
        if (!worker_is_idle(engine->workers[i]))
            return false;
    }
    const struct cache *cache = engine->shared.cache;
    if (!slice_loads_are_idle(cache->slice_loads))
        return false;
    for (size_t i = 0; i < cache->source_count; i++) {
        if (cache->sources[i]->is_idle && !cache->sources[i]->is_idle(cache->sources[i]))
            return false;
    }
    return true;
}

void engine_stop(struct engine *engine)
{
    close_listeners(engine);
    refetcher_stop(engine->refetcher);
    for (size_t i = 0; i < engine->worker_count; i++)
        worker_close_all(engine->workers[i]);
    /* What is left are reads and queries, which their sources end in bounded time. */
    while (!is_idle(engine))
        usleep(1000);
    refetcher_free(engine->refetcher);
    while (engine->worker_count)
        worker_stop(engine->workers[--engine->worker_count]);
}

void engine_free(struct engine *engine)
{
    close_listeners(engine);
    free(engine->listeners);
    cache_free(engine->shared.cache);
    SSL_CTX_free(engine->shared.upstream_tls);
    SSL_CTX_free(engine->listener_tls);
    rules_free(engine->rules);
    mirrors_free(&engine->mirrors);
    text_free(&engine->identity.via_field);
    text_free(&engine->identity.via_mark);
    text_free(&engine->identity.cache_name);
    free(engine);
}

struct disks *engine_disks(struct engine *engine)
{
    return &engine->shared.cache->disks;
}

json_t *engine_delayed_status(struct engine *engine)
{
    return delayed_status(engine->shared.cache->delayed);
}

/* An empty key matches any. */
static bool holds_fresh(struct cache *cache, uint64_t id, struct span key, int64_t margin_ms)
{
    int64_t until_ms = clock_steady_ms() + margin_ms;
    struct object *object = memory_get_object(cache->memory, id, false);
    if (object) {
        bool fresh = (!key.len || span_equal(bytes_span(object->parts.key), key)) &&
                     object_expiry_ms(object) >= until_ms;
        object_release(object);
        return fresh;
    }
    struct source *disks = &cache->disks.source;
    struct record_facts facts;
    return cache->disks.count && disks->holds(disks, id, &facts) &&
           (int64_t)facts.expires_s * 1000 >= until_ms;
}

bool engine_holds_fresh_id(struct engine *engine, uint64_t id)
{
    return holds_fresh(engine->shared.cache, id, (struct span){0}, 0);
}

bool engine_holds_fresh(struct engine *engine, struct span url, int64_t margin_ms)
{
    struct text normalised = {0};
    struct text key = {0};
    bool fresh = !url_normalise(url, &normalised);
    if (fresh) {
        rules_shared_key(engine->rules, text_span(&normalised), &key);
        struct span wanted = text_span(key.len ? &key : &normalised);
        fresh = holds_fresh(engine->shared.cache, url_id(wanted), wanted, margin_ms);
    }
    text_free(&normalised);
    text_free(&key);
    return fresh;
}
