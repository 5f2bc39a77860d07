#include "proxy/daemon/daemon.h"

#include "base/clock.h"
#include "base/file.h"
#include "base/log.h"
#include "proxy/daemon/arguments.h"
#include "proxy/daemon/heap_trimmer.h"
#include "proxy/daemon/notify.h"
#include "proxy/daemon/privileges.h"
#include "proxy/daemon/reloader.h"
#include "proxy/daemon/store_set.h"
#include "proxy/status/status.h"
#include "proxy/worker/access_log.h"

#include <signal.h>
#include <stdlib.h>
#include <sys/resource.h>

#define DRAIN_CHECK_MS 20

static const int handled_signals[] = {SIGINT, SIGTERM, SIGHUP, SIGUSR1};

struct daemon {
    const struct daemon_role *role;
    const char *config_path;
    void *role_state;
    struct reloader *reloader; /* set once the engine runs */
    struct node node;
    struct engine_parts parts;
    struct store_set *stores;
    struct status *status;
    struct heap_trimmer *heap_trimmer;
    int service_manager; /* a socket, or -1 */
    struct event *drain_timer;
    int64_t drain_deadline_ms;
    struct event *signals[COUNT_OF(handled_signals)];
};

static void prepare_process(void)
{
    /* A closed peer or a limit on file size is an error for the call that met it to handle. */
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);
    struct rlimit descriptors;
    if (getrlimit(RLIMIT_NOFILE, &descriptors) == 0) {
        descriptors.rlim_cur = descriptors.rlim_max;
        setrlimit(RLIMIT_NOFILE, &descriptors);
    }
}

static void check_drain(UNUSED evutil_socket_t fd, UNUSED short what, void *argument)
{
    struct daemon *daemon = argument;
    unsigned clients = engine_client_count(daemon->node.engine);
    if (clients && clock_steady_ms() < daemon->drain_deadline_ms) {
        timer_start(daemon->drain_timer, DRAIN_CHECK_MS);
        return;
    }
    if (clients)
        log_warning("drain_timeout has passed; connections that are cut: %u", clients);
    loop_stop(daemon->node.loop);
}

static void drain(struct daemon *daemon)
{
    log_info("stopping on SIGTERM, once the transfers under way have ended");
    notify_stopping(daemon->service_manager);
    daemon->node.draining = true;
    daemon->drain_deadline_ms =
        clock_steady_ms() + reloader_config(daemon->reloader)->drain_timeout;
    engine_drain(daemon->node.engine);
    check_drain(-1, 0, daemon);
}

static void stop_at_once(struct daemon *daemon, int signal_number)
{
    log_info("stopping at once on SIG%s", sigabbrev_np(signal_number));
    if (!daemon->node.draining)
        notify_stopping(daemon->service_manager);
    loop_stop(daemon->node.loop);
}

static void reload(struct daemon *daemon)
{
    notify_reloading(daemon->service_manager);
    reloader_reload(daemon->reloader);
    notify_ready(daemon->service_manager);
}

static void on_signal(evutil_socket_t number, UNUSED short what, void *argument)
{
    struct daemon *daemon = argument;
    bool draining = daemon->node.draining;
    if ((number == SIGHUP || number == SIGUSR1) && daemon->parts.access_log)
        access_log_reopen(daemon->parts.access_log);
    if (number == SIGHUP && !draining)
        reload(daemon);
    else if (number == SIGTERM && !draining)
        drain(daemon);
    else if (number == SIGTERM || number == SIGINT)
        stop_at_once(daemon, number);
}

static void watch_signals(struct daemon *daemon)
{
    for (size_t i = 0; i < COUNT_OF(handled_signals); i++) {
        daemon->signals[i] =
            evsignal_new(loop_base(daemon->node.loop), handled_signals[i], on_signal, daemon);
        evsignal_add(daemon->signals[i], NULL);
    }
}

static bool add_status_members(void *argument, json_t *status)
{
    struct daemon *daemon = argument;
    json_object_set_new(status, "stores", store_set_status(daemon->stores));
    json_object_set_new(status, "reload", reloader_status(daemon->reloader));
    json_object_set_new(status, "draining", json_boolean(daemon->node.draining));
    return daemon->role->status(daemon->role_state, status) && !daemon->node.draining;
}

static const char *find_outage(void *argument)
{
    const struct daemon *daemon = argument;
    if (daemon->node.draining)
        return "draining\n";
    return daemon->role->outage ? daemon->role->outage(daemon->role_state) : NULL;
}

static bool open_status(struct daemon *daemon, struct error *error)
{
    daemon->status = status_open(&daemon->node, add_status_members, find_outage, daemon, error);
    return daemon->status != NULL;
}

static bool open_stores(struct daemon *daemon, struct error *error)
{
    daemon->stores = store_set_open(&daemon->node, error);
    return daemon->stores != NULL;
}

static bool open_engine(struct daemon *daemon, struct error *error)
{
    struct node *node = &daemon->node;
    daemon->parts = (struct engine_parts){
        .config = node->config, .stores = node->stores, .store_count = node->store_count};
    if (*node->config->access_log) {
        daemon->parts.access_log = access_log_open(node->config->access_log, error);
        if (!daemon->parts.access_log)
            return false;
    }
    node->engine = engine_new(&daemon->parts, error);
    return node->engine != NULL;
}

static void announce(const struct daemon *daemon)
{
    const struct config *config = daemon->node.config;
    char text[ADDRESS_TEXT_SIZE];
    log_info("%s %s is running as %s", daemon->role->program, SPIRULA_VERSION, config->name);
    for (size_t i = 0; i < config->http_listen.count; i++)
        log_info("proxy on %s", address_format(&config->http_listen.items[i], text));
    status_begin(daemon->status);
}

/* The role comes last, so that a taken port is found before it starts anything outside. */
static bool start(struct daemon *daemon, struct error *error)
{
    struct node *node = &daemon->node;
    node->loop = loop_new("main");
    daemon->drain_timer = evtimer_new(loop_base(node->loop), check_drain, daemon);
    daemon->heap_trimmer = heap_trimmer_new(node->loop, node->config->memory_size);
    watch_signals(daemon);
    node->arbiter = arbiter_start();
    if (!folder_create(node->config->state_dir, error))
        return fail(error, "state_dir: %s", error->text);
    if (!open_status(daemon, error) || !open_stores(daemon, error) || !open_engine(daemon, error))
        return false;
    daemon->role_state = daemon->role->start(node, error);
    if (!daemon->role_state)
        return false;
    daemon->reloader =
        reloader_new(node, daemon->role, daemon->role_state, daemon->config_path, error);
    if (!daemon->reloader)
        return false;
    store_set_watch(daemon->stores, engine_disks(node->engine));
    engine_start(node->engine);
    announce(daemon);
    notify_ready(daemon->service_manager);
    return true;
}

/* Undoes as much as `start` did. */
static void stop(struct daemon *daemon)
{
    struct node *node = &daemon->node;
    if (daemon->status)
        status_close(daemon->status);
    if (daemon->reloader) {
        engine_halt(node->engine);
        reloader_finish_retired(daemon->reloader);
        engine_stop(node->engine);
        reloader_free(daemon->reloader);
    }
    if (daemon->role_state)
        daemon->role->stop(daemon->role_state);
    if (node->engine)
        engine_free(node->engine);
    if (daemon->parts.access_log)
        access_log_close(daemon->parts.access_log);
    if (daemon->stores)
        store_set_close(daemon->stores);
    arbiter_stop(node->arbiter);
    for (size_t i = 0; i < COUNT_OF(handled_signals); i++) {
        event_free(daemon->signals[i]);
        signal(handled_signals[i], SIG_IGN); /* a late one must not spoil the exit status */
    }
    heap_trimmer_free(daemon->heap_trimmer);
    event_free(daemon->drain_timer);
    loop_free(node->loop);
}

int daemon_main(const struct daemon_role *role, int argc, char **argv)
{
    int exit_status;
    const char *path = daemon_read_arguments(role->program, role->role, argc, argv, &exit_status);
    if (!path)
        return exit_status;
    prepare_process();

    struct error error;
    struct config *config = config_load(path, role->role, &error);
    struct daemon daemon = {
        .role = role, .config_path = path, .node.config = config, .service_manager = notify_open()};
    bool may_start = config && privileges_drop(config, &error);
    bool started = may_start && start(&daemon, &error);
    if (started)
        loop_run(daemon.node.loop);
    else
        log_error("%s", error.text);
    if (may_start)
        stop(&daemon);
    notify_close(daemon.service_manager);
    config_free(config);
    return started ? EXIT_SUCCESS : EXIT_FAILURE;
}
