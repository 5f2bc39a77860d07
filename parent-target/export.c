#include "parent-target/export.h"

#include "base/log.h"
#include "base/loop.h"
#include "parent-target/management.h"
#include "parent-target/target.h"
#include "parent-target/tgtd.h"

#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>

#define WATCH_INTERVAL_MS 500

struct store_export {
    const struct config *config;
    struct secret secret;
    struct target target; /* whose `allowed` is a copy of our own once the watch runs */
    bool owned;
    char *socket_path;
    atomic_int pid;
    atomic_bool exported;
    struct loop *loop;
    struct event *timer;
    struct error logged; /* the failure last logged, so that a lasting one is logged once */
};

enum finding {
    TGTD_ANSWERS,
    TGTD_ABSENT,
    TGTD_STUCK,
};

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
        tgtd_reap(atomic_exchange(&self->pid, 0));
        return TGTD_ABSENT;
    }
    if (reply.pid > 0)
        self->pid = reply.pid;
    return answered ? TGTD_ANSWERS : TGTD_STUCK;
}

static bool replace_own_tgtd(struct store_export *self, struct error *error)
{
    tgtd_end(self->config, atomic_exchange(&self->pid, 0));
    pid_t pid;
    if (!tgtd_spawn(self->config, &pid, error))
        return false;
    struct target_survey empty = target_survey(&self->target, SPAN(""));
    if (!target_create(&self->target, self->socket_path, &empty, error)) {
        tgtd_end(self->config, pid);
        return false;
    }
    self->pid = pid;
    return true;
}

/* A running tgtd that is stuck may be waiting for the disk, so only a start replaces it. */
static bool ensure_exported(struct store_export *self, bool starting, struct error *error)
{
    struct target_survey survey;
    enum finding finding = inspect(self, &survey, error);
    if (finding == TGTD_ANSWERS && survey.current)
        return true;
    self->exported = false;
    if (self->owned && finding == TGTD_ABSENT && !starting && !self->logged.text[0])
        log_warning("tgtd has died; starting another");
    if (self->owned)
        return (finding != TGTD_STUCK || starting) && replace_own_tgtd(self, error);
    return finding == TGTD_ANSWERS &&
           tgtd_has_portal(self->socket_path, &self->config->iscsi_listen, error) &&
           target_create(&self->target, self->socket_path, &survey, error);
}

static void note_exported(struct store_export *self)
{
    char portal[ADDRESS_TEXT_SIZE];
    self->logged.text[0] = '\0';
    if (!atomic_exchange(&self->exported, true))
        log_info("%s tgtd (pid %d) exports the store as %s on %s",
                 self->owned ? "our own" : "the system's", (int)self->pid,
                 self->config->iscsi_target, address_format(&self->config->iscsi_listen, portal));
}

static void on_watch(UNUSED evutil_socket_t fd, UNUSED short events, void *context)
{
    struct store_export *self = context;
    struct error error;
    if (ensure_exported(self, false, &error)) {
        note_exported(self);
    } else if (strcmp(error.text, self->logged.text) != 0) {
        log_error("the store is not exported: %s", error.text);
        self->logged = error;
    }
    timer_start(self->timer, WATCH_INTERVAL_MS);
}

static void choose_tgtd(struct store_export *self)
{
    const struct config *config = self->config;
    struct error ignored;
    self->owned = strcmp(config->tgtd, "auto") == 0
                      ? !tgtd_has_portal(config->tgtd_socket, &config->iscsi_listen, &ignored)
                      : strcmp(config->tgtd, "own") == 0;
    self->socket_path = self->owned ? tgtd_own_socket(config) : must_strdup(config->tgtd_socket);
}

struct store_export *export_start(const struct config *config, const struct secret *secret,
                                  struct error *error)
{
    struct store_export *self = must_zalloc(sizeof *self);
    self->config = config;
    self->secret = *secret;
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
    return (struct export_state){store_export->exported, store_export->owned, store_export->pid};
}

static void withdraw(struct store_export *self)
{
    struct target_survey survey;
    struct error error;
    enum finding finding = inspect(self, &survey, &error);
    if (self->owned)
        tgtd_end(self->config, self->pid);
    else if (finding == TGTD_STUCK ||
             (finding == TGTD_ANSWERS && !target_remove(self->socket_path, &survey, &error)))
        log_warning("the target stays in the system's tgtd: %s", error.text);
}

void export_stop(struct store_export *store_export)
{
    loop_stop(store_export->loop);
    event_free(store_export->timer);
    loop_free(store_export->loop);
    withdraw(store_export);
    free(store_export->socket_path);
    free(store_export->target.allowed.items);
    free(store_export);
}
