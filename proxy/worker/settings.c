#include "proxy/worker/settings.h"

#include "proxy/budget/account.h"
#include "proxy/net/tls.h"

#include <stdlib.h>

static bool load_certificate(struct settings *settings, struct error *error)
{
    const struct config *config = settings->config;
    if (!config->https_listen.count)
        return true;
    if (!*config->tls_certificate_file || !*config->tls_key_file)
        return fail(error, "https_listen needs tls_certificate_file and tls_key_file");
    settings->listener_tls =
        tls_server_context(config->tls_certificate_file, config->tls_key_file, error);
    return settings->listener_tls != NULL;
}

struct settings *settings_new(const struct config *config, struct error *error)
{
    struct settings *settings = must_zalloc(sizeof *settings);
    settings->config = config;
    settings->sources = must_zalloc(sizeof *settings->sources);
    settings->rules = rules_new(config, error);
    if (settings->rules && budgets_check_options(config, error) &&
        mirrors_init(&settings->mirrors, config, error) && load_certificate(settings, error))
        return settings;
    settings_free(settings);
    return NULL;
}

void settings_add_source(struct settings *settings, struct source *source)
{
    struct source_list *sources = settings->sources;
    sources->items = must_realloc(sources->items, (sources->count + 1) * sizeof(struct source *));
    sources->items[sources->count++] = source;
}

void settings_add_observer(struct settings *settings, struct use_observer *observer)
{
    settings->observers = must_realloc(settings->observers, (settings->observer_count + 1) *
                                                                sizeof(struct use_observer *));
    settings->observers[settings->observer_count++] = observer;
}

bool settings_agree_on_lifetimes(const struct settings *a, const struct settings *b)
{
    static const char *const keys[] = {"rule", "ready_rules", "mirror", "max_heuristic_lifetime"};
    for (size_t i = 0; i < COUNT_OF(keys); i++)
        if (!config_agrees(a->config, b->config, keys[i]))
            return false;
    return true;
}

bool settings_are_in_use(const struct settings *settings)
{
    return atomic_load(&settings->sources->holders) > 0;
}

void settings_free(struct settings *settings)
{
    rules_free(settings->rules);
    mirrors_free(&settings->mirrors);
    SSL_CTX_free(settings->listener_tls);
    free(settings->sources->items);
    free(settings->sources);
    free(settings->observers);
    free(settings);
}

struct settings *settings_copy(const struct settings *settings)
{
    struct settings *copy = must_alloc(sizeof *copy);
    *copy = *settings;
    atomic_fetch_add(&copy->sources->holders, 1);
    return settings_hold(copy);
}

void settings_release(struct settings *copy)
{
    if (!copy || --copy->uses > 0)
        return;
    atomic_fetch_sub(&copy->sources->holders, 1);
    free(copy);
}
