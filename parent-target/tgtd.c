#include "parent-target/tgtd.h"

#include "base/clock.h"
#include "base/metrics/counters.h"
#include "base/net/socket.h"
#include "parent-target/management.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <spawn.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

/* Relative to state_dir, where tgtd runs, so that a deep folder does not make the path too long.
 * tgtd appends its control number, which is 0. */
#define SOCKET_STEM "tgtd.socket"
#define LOG_NAME "tgtd.log"
#define MAX_LOG_SIZE ((off_t)MIB)
#define START_LIMIT_MS 10000
#define END_LIMIT_MS 2000
#define POLL_US 5000

char *tgtd_own_socket(const struct config *config)
{
    return must_format("%s/" SOCKET_STEM ".0", config->state_dir);
}

static bool is_every_address(const struct address *portal)
{
    return portal->any.sa_family == AF_INET6 && IN6_IS_ADDR_UNSPECIFIED(&portal->v6.sin6_addr);
}

/* To tgtd, [::] is IPv6 alone. For us it stands for 0.0.0.0 too, which any host can bind. */
static char *format_main_portal(const struct address *portal, char text[ADDRESS_TEXT_SIZE])
{
    struct address ipv4 = {.v4 = {.sin_family = AF_INET, .sin_port = htons(address_port(portal))}};
    return address_format(is_every_address(portal) ? &ipv4 : portal, text);
}

bool tgtd_has_portal(const char *socket_path, const struct address *portal, struct error *error)
{
    char text[ADDRESS_TEXT_SIZE];
    char *line = must_format("Portal: %s,", format_main_portal(portal, text));
    struct management_request show = {.subject = SUBJECT_PORTAL, .verb = VERB_SHOW};
    struct management_reply reply;
    bool found = management_call(socket_path, &show, &reply, error);
    if (found && !span_contains(text_span(&reply.text), span_of(line)))
        found = fail(error, "tgtd at %s does not listen on %s, which iscsi_listen names",
                     socket_path, text);
    text_free(&reply.text);
    free(line);
    return found;
}

/* tgtd that cannot bind its portal silently takes port 3260 of every address instead. */
static bool portal_is_free(const struct address *portal, struct error *error)
{
    struct error cause;
    int fd = socket_listen(portal, &cause);
    if (fd < 0)
        return fail(error, "iscsi_listen: %s%s", cause.text,
                    errno == EADDRINUSE ? "; if the tgt service holds it, disable that" : "");
    close(fd);
    return true;
}

static char *portal_argument(const struct address *portal)
{
    char text[ADDRESS_TEXT_SIZE];
    format_main_portal(portal, text);
    if (is_every_address(portal))
        return must_format("portal=%s,portal=[::]:%u", text, address_port(portal));
    return must_format("portal=%s", text);
}

static int log_open_flags(const char *state_dir)
{
    char *path = must_format("%s/" LOG_NAME, state_dir);
    struct stat status;
    bool too_long = stat(path, &status) == 0 && status.st_size > MAX_LOG_SIZE;
    free(path);
    return O_WRONLY | O_CREAT | O_APPEND | (too_long ? O_TRUNC : 0);
}

static void prepare_files(posix_spawn_file_actions_t *files, const char *state_dir)
{
    posix_spawn_file_actions_init(files);
    posix_spawn_file_actions_addchdir_np(files, state_dir);
    posix_spawn_file_actions_addopen(files, STDIN_FILENO, "/dev/null", O_RDONLY, 0);
    posix_spawn_file_actions_addopen(files, STDOUT_FILENO, LOG_NAME, log_open_flags(state_dir),
                                     0600);
    posix_spawn_file_actions_adddup2(files, STDOUT_FILENO, STDERR_FILENO);
    posix_spawn_file_actions_addclosefrom_np(files, STDERR_FILENO + 1);
}

/* A session of its own keeps signals meant for the parent's process group away from tgtd. */
static void prepare_attributes(posix_spawnattr_t *attributes)
{
    sigset_t none;
    sigemptyset(&none);
    posix_spawnattr_init(attributes);
    posix_spawnattr_setsigmask(attributes, &none);
    posix_spawnattr_setflags(attributes, POSIX_SPAWN_SETSID | POSIX_SPAWN_SETSIGMASK);
}

static bool launch(const struct config *config, pid_t *pid, struct error *error)
{
    /* An ordinary user's PATH lacks /usr/sbin. */
    const char *program = access("/usr/sbin/tgtd", X_OK) == 0 ? "/usr/sbin/tgtd" : "tgtd";
    char *portal = portal_argument(&config->iscsi_listen);
    char *arguments[] = {"tgtd", "-f", "--iscsi", portal, NULL};
    char *environment[] = {"TGT_IPC_SOCKET=" SOCKET_STEM, NULL};
    posix_spawn_file_actions_t files;
    posix_spawnattr_t attributes;
    prepare_files(&files, config->state_dir);
    prepare_attributes(&attributes);
    int failure = posix_spawnp(pid, program, &files, &attributes, arguments, environment);
    posix_spawnattr_destroy(&attributes);
    posix_spawn_file_actions_destroy(&files);
    free(portal);
    if (failure)
        return fail(error, "cannot run %s (from the package tgt) in %s: %s", program,
                    config->state_dir, strerror(failure));
    return true;
}

static bool await_portal(const struct config *config, pid_t pid, struct error *error)
{
    char *socket_path = tgtd_own_socket(config);
    int64_t deadline_ms = clock_steady_ms() + START_LIMIT_MS;
    bool ready = false;
    bool exited = false;
    while (!ready && !exited && clock_steady_ms() < deadline_ms) {
        usleep(POLL_US);
        ready = tgtd_has_portal(socket_path, &config->iscsi_listen, error);
        exited = waitpid(pid, NULL, WNOHANG) != 0;
    }
    free(socket_path);
    if (exited)
        return fail(error, "tgtd exited at once; %s/" LOG_NAME " says why", config->state_dir);
    if (!ready)
        tgtd_end(config, pid);
    return ready;
}

bool tgtd_spawn(const struct config *config, pid_t *pid, struct error *error)
{
    if (!portal_is_free(&config->iscsi_listen, error) || !launch(config, pid, error))
        return false;
    count(COUNTER_TGTD_STARTS);
    return await_portal(config, *pid, error);
}

/* An adopted tgtd is not our child, and may stay a zombie: its lock shows when it has gone. */
static bool holds_lock(const struct config *config)
{
    char *path = must_format("%s/" SOCKET_STEM ".0.lock", config->state_dir);
    int fd = open(path, O_WRONLY | O_CLOEXEC);
    free(path);
    if (fd < 0)
        return false;
    bool held = lockf(fd, F_TEST, 1) != 0;
    close(fd);
    return held;
}

void tgtd_reap(pid_t pid)
{
    int64_t deadline_ms = clock_steady_ms() + END_LIMIT_MS;
    while (pid > 0 && waitpid(pid, NULL, WNOHANG) == 0 && clock_steady_ms() < deadline_ms) {
        kill(pid, SIGKILL);
        usleep(POLL_US);
    }
}

void tgtd_end(const struct config *config, pid_t pid)
{
    /* tgtd ignores SIGTERM, and with a read-only LUN it has nothing to save. */
    if (pid <= 0 || kill(pid, SIGKILL) != 0)
        return;
    tgtd_reap(pid);
    int64_t deadline_ms = clock_steady_ms() + END_LIMIT_MS;
    struct error ignored;
    /* The kernel drops a dying process's locks before it closes its sockets. */
    while ((holds_lock(config) || !portal_is_free(&config->iscsi_listen, &ignored)) &&
           clock_steady_ms() < deadline_ms)
        usleep(POLL_US);
}
