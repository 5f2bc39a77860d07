#include "proxy/server/engine.h"

#include "base/clock.h"
#include "base/random.h"
#include "proxy/background/poller.h"
#include "proxy/background/refetcher.h"
#include "proxy/cache/slice_load.h"
#include "proxy/core/hierarchy.h"
#include "proxy/delayed/delayed.h"
#include "proxy/lease/leases.h"
#include "proxy/net/tls.h"
#include "proxy/server/listener.h"
#include "proxy/server/worker_thread.h"
#include "proxy/storage/memory_tier.h"

#include <ctype.h>
#include <inttypes.h>
#include <pthread.h>
#include <sched.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define MAX_WORKERS 256

struct engine {
    struct worker_parts shared;
    struct identity identity;
    struct secret token;
    struct settings *settings;
    pthread_mutex_t rules_lock;
    const struct rules *rules; /* for threads that are not workers; NULL from a drain or halt on */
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

static bool bind_listeners(struct engine *engine, const struct address_list *addresses, bool secure,
                           struct error *error)
{
    for (size_t i = 0; i < addresses->count; i++) {
        struct listener *listener = listener_bind(&addresses->items[i], secure, error);
        if (!listener)
            return false;
        engine->listeners = must_realloc(engine->listeners,
                                         (engine->listener_count + 1) * sizeof(struct listener *));
        engine->listeners[engine->listener_count++] = listener;
    }
    return true;
}

static bool prepare(struct engine *engine, struct error *error)
{
    const struct config *config = engine->shared.config;
    if (config->workers > MAX_WORKERS)
        return fail(error, "workers may be at most %d", MAX_WORKERS);
    if ((config->role == ROLE_PARENT && !leases_check_options(config, error)) ||
        !secret_load_token(config->state_dir, true, &engine->token, error))
        return false;
    engine->shared.upstream_tls = tls_client_context(config->tls_ca_file, error);
    return engine->shared.upstream_tls && make_identity(&engine->identity, config->name, error) &&
           bind_listeners(engine, &config->http_listen, false, error) &&
           bind_listeners(engine, &config->https_listen, true, error);
}

struct engine *engine_new(const struct engine_parts *parts, struct error *error)
{
    struct engine *engine = must_zalloc(sizeof *engine);
    engine->shared = (struct worker_parts){
        .config = parts->config,
        .cache = cache_new(parts->config, parts->stores, parts->store_count),
        .budgets = budgets_new(parts->config),
        .token = &engine->token,
        .identity = &engine->identity,
        .access_log = parts->access_log,
        .client_count = &engine->client_count,
    };
    pthread_mutex_init(&engine->rules_lock, NULL);
    if (prepare(engine, error))
        return engine;
    engine_free(engine);
    return NULL;
}

struct cache *engine_cache(struct engine *engine)
{
    return engine->shared.cache;
}

struct span engine_via_mark(const struct engine *engine)
{
    return text_span(&engine->identity.via_mark);
}

void engine_add_own_sources(struct engine *engine, struct settings *settings)
{
    struct disks *disks = engine_disks(engine);
    if (disks->count)
        settings_add_source(settings, &disks->source);
}

static void share_rules(struct engine *engine, const struct rules *rules)
{
    pthread_mutex_lock(&engine->rules_lock);
    engine->rules = rules;
    pthread_mutex_unlock(&engine->rules_lock);
}

void engine_adopt(struct engine *engine, struct settings *settings)
{
    const struct settings *previous = engine->settings;
    engine->settings = settings;
    engine->shared.cache->sources = settings->sources;
    share_rules(engine, settings->rules);
    budgets_adopt(engine->shared.budgets, settings->config);
    wan_rate_adopt(engine->shared.cache->wan_rate, &settings->config->wan_rate);
    for (size_t i = 0; i < engine->worker_count; i++)
        worker_adopt(engine->workers[i], settings);
    /* An object in memory has its lifetime worked out, which spares each hit the rules. */
    if (previous && !settings_agree_on_lifetimes(previous, settings))
        memory_remove_objects(engine->shared.cache->memory);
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
        engine->workers[i] = worker_start(&engine->shared, engine->settings);
    engine->refetcher = refetcher_start(engine->workers[0]);
    for (size_t i = 0; i < engine->listener_count; i++)
        listener_start(engine->listeners[i], engine->workers, engine->worker_count);
}

static void close_listeners(struct engine *engine)
{
    while (engine->listener_count)
        listener_close(engine->listeners[--engine->listener_count]);
}

void engine_drain(struct engine *engine)
{
    share_rules(engine, NULL);
    close_listeners(engine);
    for (size_t i = 0; i < engine->worker_count; i++)
        worker_drain(engine->workers[i]);
}

unsigned engine_client_count(const struct engine *engine)
{
    return engine->client_count;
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
    const struct source_list *sources = cache->sources;
    for (size_t i = 0; i < sources->count; i++) {
        if (!source_is_idle(sources->items[i]))
            return false;
    }
    return true;
}

void engine_halt(struct engine *engine)
{
    share_rules(engine, NULL);
    close_listeners(engine);
    refetcher_stop(engine->refetcher);
    for (size_t i = 0; i < engine->worker_count; i++)
        worker_close_all(engine->workers[i]);
    /* What is left are reads and queries, which their sources end in bounded time if uncapped. */
    wan_rate_adopt(engine->shared.cache->wan_rate, &(struct rate_schedule){0});
    while (!is_idle(engine))
        usleep(1000);
}

void engine_stop(struct engine *engine)
{
    refetcher_free(engine->refetcher);
    while (engine->worker_count)
        worker_stop(engine->workers[--engine->worker_count]);
}

void engine_free(struct engine *engine)
{
    close_listeners(engine);
    free(engine->listeners);
    cache_free(engine->shared.cache);
    budgets_free(engine->shared.budgets);
    SSL_CTX_free(engine->shared.upstream_tls);
    pthread_mutex_destroy(&engine->rules_lock);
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

static bool find_shared_key(struct engine *engine, struct span url, struct text *key)
{
    pthread_mutex_lock(&engine->rules_lock);
    bool serving = engine->rules != NULL;
    if (serving)
        rules_shared_key(engine->rules, url, key);
    pthread_mutex_unlock(&engine->rules_lock);
    return serving;
}

bool engine_holds_fresh(struct engine *engine, struct span url, int64_t margin_ms)
{
    struct text normalised = {0};
    struct text key = {0};
    bool fresh =
        !url_normalise(url, &normalised) && find_shared_key(engine, text_span(&normalised), &key);
    if (fresh) {
        struct span wanted = text_span(key.len ? &key : &normalised);
        fresh = holds_fresh(engine->shared.cache, url_id(wanted), wanted, margin_ms);
    }
    text_free(&normalised);
    text_free(&key);
    return fresh;
}
