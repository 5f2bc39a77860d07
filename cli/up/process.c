#include "cli/up/process.h"

#include "base/config/table.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#define LOG_TAIL_SIZE 4096
#define EXIT_NOT_RUN 127

static char *daemon_path(enum role role)
{
    char self[PATH_MAX] = "";
    if (readlink("/proc/self/exe", self, sizeof self - 1) < 0)
        self[0] = '\0'; /* dirname makes that the working directory */
    return must_format("%s/spirula-%s", dirname(self), role_name(role));
}

static _Noreturn void become_daemon(const char *program, const char *config_path, int log_fd,
                                    pid_t launcher)
{
    (void)signal(SIGINT, SIG_DFL); /* a shell ignores it for a job in the background */
    sigset_t none;
    sigemptyset(&none);
    sigprocmask(SIG_SETMASK, &none, NULL);
    setpgid(0, 0); /* Ctrl-C reaches only the launcher, which stops the nodes in order */
    prctl(PR_SET_PDEATHSIG, SIGINT);
    dup2(log_fd, STDOUT_FILENO);
    dup2(log_fd, STDERR_FILENO);
    dup2(open("/dev/null", O_RDONLY | O_CLOEXEC), STDIN_FILENO);
    if (getppid() == launcher)
        execl(program, program, "--config", config_path, (char *)NULL);
    dprintf(STDERR_FILENO, "cannot run %s: %s\n", program, strerror(errno));
    _exit(EXIT_NOT_RUN);
}

bool process_start(struct member *member, struct error *error)
{
    int log_fd = open(member->log_path, O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0644);
    if (log_fd < 0)
        return fail(error, "cannot write %s: %s", member->log_path, strerror(errno));
    member->log_start = lseek(log_fd, 0, SEEK_END);
    char *program = daemon_path(member->role);
    pid_t launcher = getpid(), pid = fork();
    if (pid == 0)
        become_daemon(program, member->config_path, log_fd, launcher);
    if (pid < 0)
        fail(error, "cannot start %s: %s", member->name, strerror(errno));
    else
        member->pid = pid;
    free(program);
    close(log_fd);
    return pid > 0;
}

void process_report_end(const struct member *member, int status)
{
    if (WIFSIGNALED(status))
        fprintf(stderr, "%s was ended by a signal: %s\n", member->name,
                strsignal(WTERMSIG(status)));
    else
        fprintf(stderr, "%s exited with status %d\n", member->name, WEXITSTATUS(status));
    process_show_log(member);
}

void process_show_log(const struct member *member)
{
    int fd = open(member->log_path, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return;
    char bytes[LOG_TAIL_SIZE];
    off_t start = MAX(member->log_start, lseek(fd, 0, SEEK_END) - LOG_TAIL_SIZE);
    ssize_t size = pread(fd, bytes, sizeof bytes, start);
    close(fd);
    struct span tail = {bytes, (size_t)MAX(size, 0)};
    if (start > member->log_start)
        span_cut(&tail, '\n'); /* part of a line */
    if (tail.len > 0)
        fprintf(stderr, "The end of %s:\n", member->log_path);
    while (tail.len > 0) {
        struct span line = span_cut(&tail, '\n');
        fprintf(stderr, "    %.*s\n", SPAN_ARGS(line));
    }
}

/* waitpid knows only our own children, and their ids are not reused before it has reaped them. */
static bool kill_if_child(const char *process_name)
{
    uint64_t number;
    if (!span_to_number(span_of(process_name), &number))
        return false;
    pid_t pid = (pid_t)number;
    if (waitpid(pid, NULL, WNOHANG) != 0)
        return false;
    kill(pid, SIGKILL); /* tgtd ignores SIGTERM, and its LUN is read-only */
    waitpid(pid, NULL, 0);
    return true;
}

void process_kill_orphans(void)
{
    DIR *processes = opendir("/proc");
    if (!processes)
        return;
    for (struct dirent *entry; (entry = readdir(processes));)
        if (kill_if_child(entry->d_name))
            rewinddir(processes); /* its own children are now ours */
    closedir(processes);
}
