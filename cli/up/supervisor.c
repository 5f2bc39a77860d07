#include "cli/up/supervisor.h"

#include "base/clock.h"
#include "base/config/table.h"
#include "cli/common/admin_client.h"
#include "cli/up/process.h"

#include <signal.h>
#include <stdio.h>
#include <sys/pidfd.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#define START_PATIENCE_S 60
#define STOP_PATIENCE_S 20
#define POLL_INTERVAL_MS 10
#define WATCH_INTERVAL_MS 60000

static sigset_t awaited_signals(void)
{
    sigset_t signals;
    sigemptyset(&signals);
    sigaddset(&signals, SIGCHLD);
    sigaddset(&signals, SIGINT);
    sigaddset(&signals, SIGTERM);
    struct sigaction hangup;
    sigaction(SIGHUP, NULL, &hangup);
    if (hangup.sa_handler != SIG_IGN) /* as under nohup */
        sigaddset(&signals, SIGHUP);
    return signals;
}

void supervisor_init(struct supervisor *supervisor, struct cluster *cluster)
{
    *supervisor = (struct supervisor){.cluster = cluster, .tgtd = -1};
    sigset_t blocked = awaited_signals();
    sigaddset(&blocked, SIGPIPE);
    sigprocmask(SIG_BLOCK, &blocked, NULL);
    signal(SIGCHLD, SIG_DFL);
    /* So any tgtd that the parent starts becomes our child if the parent is killed. */
    prctl(PR_SET_CHILD_SUBREAPER, 1);
}

/* A node that someone else killed is no fault of the stop, and one that is still starting has no
 * handler for SIGINT yet. */
static bool is_clean_stop(int status)
{
    return status == 0 ||
           (WIFSIGNALED(status) && (WTERMSIG(status) == SIGINT || WTERMSIG(status) == SIGTERM ||
                                    WTERMSIG(status) == SIGKILL));
}

static void reap(struct supervisor *supervisor, bool stopping)
{
    struct cluster *cluster = supervisor->cluster;
    int status;
    for (pid_t pid; (pid = waitpid(-1, &status, WNOHANG)) > 0;) {
        for (size_t i = 0; i < cluster->member_count; i++) {
            struct member *member = &cluster->members[i];
            if (member->pid != pid)
                continue;
            member->pid = 0;
            if (stopping && is_clean_stop(status))
                continue;
            process_report_end(member, status);
            *(stopping ? &supervisor->ended_badly : &supervisor->node_died) = true;
        }
    }
}

static void await_signal(struct supervisor *supervisor, int64_t timeout_ms)
{
    sigset_t signals = awaited_signals();
    struct timespec timeout = {timeout_ms / 1000, timeout_ms % 1000 * 1000000};
    int received = sigtimedwait(&signals, NULL, &timeout);
    if (received > 0 && received != SIGCHLD)
        supervisor->asked_to_stop = true;
}

/* A tgtd that the parent took over from an earlier run is no descendant of ours. */
static void note_tgtd(struct supervisor *supervisor, json_t *status)
{
    int pid, owned;
    if (json_unpack(status, "{s:{s:i, s:b}}", "tgtd", "pid", &pid, "owned", &owned) == 0 && owned)
        supervisor->tgtd = pidfd_open(pid, 0);
}

static void signal_tgtd(const struct supervisor *supervisor, int signal_number)
{
    if (supervisor->tgtd >= 0)
        pidfd_send_signal(supervisor->tgtd, signal_number, NULL, 0);
}

static bool is_ready(struct supervisor *supervisor, const struct member *member)
{
    json_t *status = admin_get_status(&member->listens[SERVICE_ADMIN]);
    bool ready = json_is_true(json_object_get(status, "ready"));
    if (ready && member->role == ROLE_PARENT)
        note_tgtd(supervisor, status);
    json_decref(status);
    return ready;
}

static bool await_ready(struct supervisor *supervisor, const struct member *member,
                        struct error *error)
{
    int64_t deadline_ms = clock_steady_ms() + START_PATIENCE_S * 1000;
    while (!supervisor->asked_to_stop) {
        bool ready = is_ready(supervisor, member);
        await_signal(supervisor, ready ? 0 : POLL_INTERVAL_MS);
        reap(supervisor, false);
        if (supervisor->node_died)
            return fail(error, "a node ended during start-up");
        if (ready)
            break;
        if (clock_steady_ms() > deadline_ms) {
            process_show_log(member);
            return fail(error, "%s is not ready after %d s", member->name, START_PATIENCE_S);
        }
    }
    return true;
}

static bool start_role(struct supervisor *supervisor, enum role role, struct error *error)
{
    struct cluster *cluster = supervisor->cluster;
    struct member *end = cluster->members + cluster->member_count;
    for (struct member *member = cluster->members; member < end; member++)
        if (member->role == role && !supervisor->asked_to_stop && !process_start(member, error))
            return false;
    for (struct member *member = cluster->members; member < end; member++)
        if (member->role == role && !await_ready(supervisor, member, error))
            return false;
    return true;
}

bool supervisor_start(struct supervisor *supervisor, struct error *error)
{
    return start_role(supervisor, ROLE_PARENT, error) && start_role(supervisor, ROLE_CHILD, error);
}

void supervisor_watch(struct supervisor *supervisor)
{
    while (!supervisor->asked_to_stop) {
        await_signal(supervisor, WATCH_INTERVAL_MS);
        reap(supervisor, false);
        if (supervisor->node_died && !supervisor->asked_to_stop)
            fputs("The other nodes keep running.\n", stderr);
        supervisor->node_died = false;
    }
}

/* Returns how many are still running. Signal 0 only counts them. */
static size_t signal_roles(const struct cluster *cluster, enum role roles, int signal_number)
{
    size_t running = 0;
    for (size_t i = 0; i < cluster->member_count; i++) {
        if (cluster->members[i].pid && (cluster->members[i].role & roles)) {
            kill(cluster->members[i].pid, signal_number);
            running++;
        }
    }
    return running;
}

static void stop_role(struct supervisor *supervisor, enum role role)
{
    int64_t deadline_ms = clock_steady_ms() + STOP_PATIENCE_S * 1000;
    signal_roles(supervisor->cluster, role, SIGINT); /* SIGTERM would wait for transfers */
    while (signal_roles(supervisor->cluster, role, 0) > 0 && clock_steady_ms() < deadline_ms) {
        await_signal(supervisor, POLL_INTERVAL_MS);
        reap(supervisor, true);
    }
    if (signal_roles(supervisor->cluster, role, SIGKILL) > 0) {
        fprintf(stderr, "A %s did not stop within %d s, and was killed.\n", role_name(role),
                STOP_PATIENCE_S);
        supervisor->ended_badly = true;
    }
}

bool supervisor_stop(struct supervisor *supervisor)
{
    signal_roles(supervisor->cluster, ROLE_ANY, SIGCONT);
    signal_tgtd(supervisor, SIGCONT);
    stop_role(supervisor, ROLE_CHILD);
    stop_role(supervisor, ROLE_PARENT);
    signal_tgtd(supervisor, SIGKILL);
    if (supervisor->tgtd >= 0)
        close(supervisor->tgtd);
    process_kill_orphans();
    return !supervisor->ended_badly;
}
