#include "parent-target/export.h"

#include "base/clock.h"
#include "base/log.h"
#include "base/loop.h"
#include "base/metrics/counters.h"
#include "parent-target/management.h"
#include "parent-target/send_buffers.h"
#include "parent-target/target.h"
#include "parent-target/tgtd.h"

#include <pthread.h>
#include <stdlib.h>
#include <string.h>

#define WATCH_INTERVAL_MS 500
/* Our own tgtd is replaced after this many unanswered requests in a row, of 2 s each. The cause may
 * be one that a new tgtd shares, such as the disk, so each replacement doubles the number. */
#define LEAST_PATIENCE 4
#define MOST_PATIENCE 128
#define CALM_MS 600000 /* without a stall, after which it is the least again */

struct store_export {
    const struct config *config;
    struct secret secret;
    struct target target; /* whose `allowed` is a copy of our own once the watch runs */
    char *socket_path;
    struct loop *loop;
    struct event *timer;
    struct export_state state; /* the watch's */
    int unanswered;            /* requests in a row */
    int patience;
    int64_t stalled_ms; /* when a request last went unanswered */
    pthread_mutex_t lock;
    struct export_state published; /* under the lock */
};

enum finding {
    TGTD_ANSWERS,
    TGTD_ABSENT,
    TGTD_SILENT,
    TGTD_UNREACHABLE, /* for a reason that may be ours, such as a lack of descriptors */
};

static void publish(struct store_export *self)
{
    pthread_mutex_lock(&self->lock);
    count_add(COUNTER_TGTD_UP, self->state.exported - self->published.exported);
    self->published = self->state;
    pthread_mutex_unlock(&self->lock);
}

static enum finding inspect(struct store_export *self, struct target_survey *survey,
                            struct error *error)
{
    struct management_request show = {
        .subject = SUBJECT_TARGET, .verb = VERB_SHOW, .target_id = ALL_TARGETS};
    struct management_reply reply;
    bool answered = management_call(self->socket_path, &show, &reply, error);
    *survey = target_survey(&self->target, text_span(&reply.text));
    text_free(&reply.text);
    if (reply.absent) {
        tgtd_reap(self->state.pid);
        self->state.pid = 0;
        return TGTD_ABSENT;
    }
    if (reply.pid > 0)
        self->state.pid = reply.pid;
    if (answered)
        return TGTD_ANSWERS;
    return reply.silent ? TGTD_SILENT : TGTD_UNREACHABLE;
}

static void isolate_sites(struct store_export *self, pid_t pid)
{
    const struct address *portal = &self->config->iscsi_listen;
    struct error warning;
    self->state.isolated = send_buffers_enlarge(pid, portal, &warning);
    if (self->state.isolated || address_is_loopback(portal))
        warning = (struct error){0};
    else if (!self->state.warning.text[0])
        log_warning("%s", warning.text);
    self->state.warning = warning;
}

static bool replace_own_tgtd(struct store_export *self, struct error *error)
{
    tgtd_end(self->config, self->state.pid);
    self->state.pid = 0;
    pid_t pid;
    if (!tgtd_spawn(self->config, &pid, error))
        return false;
    isolate_sites(self, pid);
    struct target_survey empty = target_survey(&self->target, SPAN(""));
    if (!target_create(&self->target, self->socket_path, &empty, error)) {
        tgtd_end(self->config, pid);
        return false;
    }
    self->state.pid = pid;
    return true;
}

static void note_silence(struct store_export *self, bool silent)
{
    self->state.stalled = silent;
    self->unanswered = silent ? self->unanswered + 1 : 0;
    if (self->unanswered == 1)
        count(COUNTER_TGTD_STALLS);
    if (silent)
        self->stalled_ms = clock_steady_ms();
    else if (clock_steady_ms() - self->stalled_ms > CALM_MS)
        self->patience = LEAST_PATIENCE;
}

/* Cutting a connection costs one site a login, and replacing tgtd costs every site one. */
static bool recover_own_tgtd(struct store_export *self, struct error *error)
{
    if (self->unanswered < self->patience) {
        send_buffers_cut_full(self->state.pid, &self->config->iscsi_listen);
        return fail(error, "tgtd (pid %d) has stopped answering; it is replaced if that lasts",
                    (int)self->state.pid);
    }
    log_warning("tgtd (pid %d) still does not answer; starting another", (int)self->state.pid);
    self->patience = MIN(2 * self->patience, MOST_PATIENCE);
    note_silence(self, false);
    return replace_own_tgtd(self, error);
}

static bool export_by_own_tgtd(struct store_export *self, enum finding finding, bool starting,
                               struct error *error)
{
    if (starting || finding == TGTD_ANSWERS)
        return replace_own_tgtd(self, error);
    if (finding == TGTD_ABSENT && !self->state.failure.text[0])
        log_warning("tgtd has died; starting another");
    if (finding == TGTD_ABSENT)
        return replace_own_tgtd(self, error);
    return finding == TGTD_SILENT && recover_own_tgtd(self, error);
}

/* It may serve others too, so it is never ended, nor are its connections. */
static bool export_by_system_tgtd(struct store_export *self, enum finding finding,
                                  const struct target_survey *survey, struct error *error)
{
    if (finding == TGTD_SILENT)
        return fail(error,
                    "the system's tgtd at %s does not answer; if that lasts, run "
                    "`systemctl kill --signal=KILL tgt; systemctl restart tgt`",
                    self->socket_path);
    if (finding != TGTD_ANSWERS ||
        !tgtd_has_portal(self->socket_path, &self->config->iscsi_listen, error))
        return false;
    isolate_sites(self, self->state.pid);
    return target_create(&self->target, self->socket_path, survey, error);
}

static bool ensure_exported(struct store_export *self, bool starting, struct error *error)
{
    struct target_survey survey;
    enum finding finding = inspect(self, &survey, error);
    note_silence(self, finding == TGTD_SILENT && !starting);
    if (finding == TGTD_ANSWERS && survey.current) {
        if (!self->state.exported)
            isolate_sites(self, self->state.pid);
        return true;
    }
    self->state.exported = false;
    if (finding == TGTD_ABSENT || finding == TGTD_ANSWERS)
        publish(self); /* what follows takes a while */
    return self->state.owned ? export_by_own_tgtd(self, finding, starting, error)
                             : export_by_system_tgtd(self, finding, &survey, error);
}

static void note_exported(struct store_export *self)
{
    char portal[ADDRESS_TEXT_SIZE];
    if (!self->state.exported)
        log_info("%s tgtd (pid %d) exports the store as %s on %s",
                 self->state.owned ? "our own" : "the system's", (int)self->state.pid,
                 self->config->iscsi_target, address_format(&self->config->iscsi_listen, portal));
    self->state.exported = true;
    self->state.failure.text[0] = '\0';
    publish(self);
}

/* A lasting failure is logged once. */
static void note_failure(struct store_export *self, const struct error *failure)
{
    if (strcmp(failure->text, self->state.failure.text) != 0)
        log_error("the store is not exported: %s", failure->text);
    self->state.failure = *failure;
    publish(self);
}

static void on_watch(UNUSED evutil_socket_t fd, UNUSED short events, void *context)
{
    struct store_export *self = context;
    struct error error;
    if (ensure_exported(self, false, &error))
        note_exported(self);
    else
        note_failure(self, &error);
    timer_start(self->timer, WATCH_INTERVAL_MS);
}

static void choose_tgtd(struct store_export *self)
{
    const struct config *config = self->config;
    struct error ignored;
    self->state.owned = strcmp(config->tgtd, "auto") == 0
                            ? !tgtd_has_portal(config->tgtd_socket, &config->iscsi_listen, &ignored)
                            : strcmp(config->tgtd, "own") == 0;
    self->socket_path =
        self->state.owned ? tgtd_own_socket(config) : must_strdup(config->tgtd_socket);
}

struct store_export *export_start(const struct config *config, const struct secret *secret,
                                  struct error *error)
{
    struct store_export *self = must_zalloc(sizeof *self);
    self->config = config;
    self->secret = *secret;
    self->patience = LEAST_PATIENCE;
    self->lock = (pthread_mutex_t)PTHREAD_MUTEX_INITIALIZER;
    choose_tgtd(self);
    if (!target_describe(&self->target, config, secret, error) ||
        !ensure_exported(self, true, error)) {
        free(self->socket_path);
        free(self);
        return NULL;
    }
    note_exported(self);
    self->target.allowed = networks_copy(&config->allow_children);
    self->loop = loop_new("tgtd-watch");
    self->timer = evtimer_new(loop_base(self->loop), on_watch, self);
    timer_start(self->timer, WATCH_INTERVAL_MS);
    loop_start(self->loop);
    return self;
}

struct readmission {
    struct store_export *self;
    struct target target;
};

/* If it cannot be done in place, the watch finds the target out of date, and replaces it. */
static void readmit(void *argument)
{
    struct readmission *change = argument;
    struct store_export *self = change->self;
    struct target_survey survey;
    struct error error;
    if (inspect(self, &survey, &error) == TGTD_ANSWERS && survey.current &&
        !target_readmit(&change->target, &self->target, self->socket_path, survey.id, &error))
        log_warning("every child must log in again for the new allow_children: %s", error.text);
    free(self->target.allowed.items);
    self->target = change->target;
}

void export_allow(struct store_export *store_export, const struct network_list *networks)
{
    struct readmission change = {store_export, store_export->target};
    target_allow(&change.target, *networks, &store_export->secret);
    if (strcmp(change.target.serial, store_export->target.serial) == 0)
        return;
    change.target.allowed = networks_copy(networks);
    loop_call(store_export->loop, readmit, &change);
}

struct export_state export_state(struct store_export *store_export)
{
    pthread_mutex_lock(&store_export->lock);
    struct export_state state = store_export->published;
    pthread_mutex_unlock(&store_export->lock);
    return state;
}

static void withdraw(struct store_export *self)
{
    struct target_survey survey;
    struct error error;
    enum finding finding = inspect(self, &survey, &error);
    if (self->state.owned)
        tgtd_end(self->config, self->state.pid);
    else if (finding != TGTD_ABSENT &&
             (finding != TGTD_ANSWERS || !target_remove(self->socket_path, &survey, &error)))
        log_warning("the target stays in the system's tgtd: %s", error.text);
}

void export_stop(struct store_export *store_export)
{
    loop_stop(store_export->loop);
    event_free(store_export->timer);
    loop_free(store_export->loop);
    withdraw(store_export);
    store_export->state.exported = false;
    publish(store_export);
    free(store_export->socket_path);
    free(store_export->target.allowed.items);
    free(store_export);
}
