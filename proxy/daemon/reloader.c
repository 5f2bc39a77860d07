#include "proxy/daemon/reloader.h"

#include "base/log.h"
#include "base/metrics/counters.h"
#include "base/printable.h"

#include <stdlib.h>
#include <unistd.h>

#define SWEEP_INTERVAL_MS 200

struct generation {
    struct generation *next; /* among the retired */
    struct settings *settings;
    struct config *config; /* NULL for the first, whose config is the node's */
};

struct reloader {
    struct node *node;
    const struct daemon_role *role;
    void *role_state;
    const char *path;
    struct generation *current;
    struct generation *retired;
    struct event *sweep_timer;
    json_int_t number;         /* of the current generation, from 1 */
    struct error refusal;      /* why the latest reload failed, or empty */
    struct text needs_restart; /* the keys whose changes are not in force */
};

/* False, with nothing done, if the role needs it a little longer. */
static bool try_to_free(struct reloader *reloader, struct generation *generation)
{
    if (settings_are_in_use(generation->settings) ||
        (generation->settings->role_part &&
         !reloader->role->discard(reloader->role_state, generation->settings)))
        return false;
    settings_free(generation->settings);
    config_free(generation->config);
    free(generation);
    return true;
}

static void sweep(UNUSED evutil_socket_t fd, UNUSED short what, void *argument)
{
    struct reloader *reloader = argument;
    for (struct generation **link = &reloader->retired; *link;) {
        struct generation *next = (*link)->next;
        if (try_to_free(reloader, *link))
            *link = next;
        else
            link = &(*link)->next;
    }
    if (reloader->retired)
        timer_start(reloader->sweep_timer, SWEEP_INTERVAL_MS);
}

static struct settings *build(struct reloader *reloader, const struct config *config,
                              struct error *error)
{
    struct settings *settings = settings_new(config, error);
    if (!settings)
        return NULL;
    engine_add_own_sources(reloader->node->engine, settings);
    if (reloader->role->prepare(reloader->role_state, settings, error))
        return settings;
    settings_free(settings);
    return NULL;
}

static void put_in_force(struct reloader *reloader, struct settings *settings,
                         struct config *config)
{
    struct generation *previous = reloader->current;
    reloader->current = must_alloc(sizeof *reloader->current);
    *reloader->current = (struct generation){.settings = settings, .config = config};
    reloader->number++;
    engine_adopt(reloader->node->engine, settings);
    reloader->role->adopt(reloader->role_state, settings);
    if (!previous)
        return;
    previous->next = reloader->retired;
    reloader->retired = previous;
    sweep(-1, 0, reloader);
}

struct reloader *reloader_new(struct node *node, const struct daemon_role *role, void *role_state,
                              const char *path, struct error *error)
{
    struct reloader *reloader = must_alloc(sizeof *reloader);
    *reloader =
        (struct reloader){.node = node, .role = role, .role_state = role_state, .path = path};
    struct settings *settings = build(reloader, node->config, error);
    if (!settings) {
        free(reloader);
        return NULL;
    }
    reloader->sweep_timer = evtimer_new(loop_base(node->loop), sweep, reloader);
    put_in_force(reloader, settings, NULL);
    return reloader;
}

static bool try_to_reload(struct reloader *reloader, struct error *error)
{
    struct config *config = config_load(reloader->path, reloader->role->role, error);
    if (!config)
        return false;
    struct text kept = {0};
    config_keep_fixed(config, reloader->node->config, &kept);
    struct settings *settings = build(reloader, config, error);
    if (!settings) {
        text_free(&kept);
        config_free(config);
        return fail(error, "%s: %s", reloader->path, error->text);
    }
    put_in_force(reloader, settings, config);
    text_free(&reloader->needs_restart);
    reloader->needs_restart = kept;
    return true;
}

void reloader_reload(struct reloader *reloader)
{
    if (!try_to_reload(reloader, &reloader->refusal)) {
        log_error("not reloaded, so the old settings stay in force: %s", reloader->refusal.text);
        count(COUNTER_RELOADS_REFUSED);
        return;
    }
    reloader->refusal.text[0] = '\0';
    if (reloader->needs_restart.len)
        log_warning("these keep their old values until a restart: %.*s",
                    SPAN_ARGS(text_span(&reloader->needs_restart)));
    log_info("reloaded %s", reloader->path);
    count(COUNTER_RELOADS_APPLIED);
}

const struct config *reloader_config(const struct reloader *reloader)
{
    return reloader->current->settings->config;
}

json_t *reloader_status(const struct reloader *reloader)
{
    json_t *keys = json_array();
    for (struct span rest = text_span(&reloader->needs_restart); rest.len;) {
        struct span key = span_trim(span_cut(&rest, ','));
        json_array_append_new(keys, json_stringn(key.at, key.len));
    }
    int retired = 0;
    for (const struct generation *each = reloader->retired; each; each = each->next)
        retired++;
    struct span refusal = span_of(reloader->refusal.text); /* it quotes the file */
    json_t *error = refusal.len ? json_printable(refusal) : json_null();
    return json_pack("{sI si so so}", "generation", reloader->number, "older_in_use", retired,
                     "error", error, "needs_restart", keys);
}

void reloader_finish_retired(struct reloader *reloader)
{
    for (sweep(-1, 0, reloader); reloader->retired; sweep(-1, 0, reloader))
        usleep(1000);
}

void reloader_free(struct reloader *reloader)
{
    reloader->current->next = reloader->retired;
    reloader->retired = reloader->current;
    reloader_finish_retired(reloader);
    event_free(reloader->sweep_timer);
    text_free(&reloader->needs_restart);
    free(reloader);
}
