#include "parent-target/send_buffers.h"

#include "base/file.h"
#include "base/log.h"
#include "base/metrics/counters.h"
#include "base/net/tcp_check.h"

#include <dirent.h>
#include <limits.h>
#include <linux/sock_diag.h>
#include <netinet/tcp.h>
#include <stdlib.h>
#include <sys/pidfd.h>
#include <sys/socket.h>
#include <unistd.h>

/* The initiator alone chooses how large tgtd's PDUs are; libiscsi and open-iscsi choose this. */
#define PDU_SIZE (256 * KIB)
/* tgtd begins a PDU when the socket is writable, which means that a third of the buffer is free.
 * The kernel charges its bookkeeping to the buffer too, so a PDU counts double. */
#define ENOUGH_BUFFER ((int)(PDU_SIZE * 2 * 3))
/* It also means that the unsent bytes are under half of their limit. */
#define ENOUGH_UNSENT (PDU_SIZE * 2 * 2)
#define SEND_BUFFER_LOCK 1 /* in SO_BUF_LOCK */

static int get_option(int fd, int name) /* -1 on failure */
{
    int value;
    socklen_t size = sizeof value;
    return getsockopt(fd, SOL_SOCKET, name, &value, &size) == 0 ? value : -1;
}

static bool set_option(int fd, int level, int name, int value)
{
    return setsockopt(fd, level, name, &value, sizeof value) == 0;
}

/* Asking for a size stops the buffer from growing with the window, unless that can be undone. */
static void enlarge(int fd)
{
    int locks = get_option(fd, SO_BUF_LOCK);
    if (locks < 0)
        return;
    int halved = ENOUGH_BUFFER / 2; /* the kernel doubles it */
    if (!set_option(fd, SOL_SOCKET, SO_SNDBUFFORCE, halved))
        set_option(fd, SOL_SOCKET, SO_SNDBUF, halved);
    set_option(fd, SOL_SOCKET, SO_BUF_LOCK, locks & ~SEND_BUFFER_LOCK);
}

/* Without privileges, net.core.wmem_max caps it. */
static int attainable_size(void)
{
    int fd = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return 0;
    enlarge(fd);
    int size = get_option(fd, SO_SNDBUF);
    close(fd);
    return size;
}

bool send_buffers_suffice_by_default(void)
{
    struct tcp_send_limits limits = tcp_send_limits(TCP_SETTINGS_FOLDER);
    return limits.initial_buffer >= ENOUGH_BUFFER && limits.unsent >= ENOUGH_UNSENT;
}

static bool explain_shortage(struct error *error)
{
    return fail(error,
                "tgtd's send buffers are too small, so one slow or dead site can hold up block "
                "reads for all: copy Spirula's sysctl.conf to /etc/sysctl.d/60-spirula.conf, %s"
                "run `sysctl --system`, and restart the parent and tgtd",
                tcp_send_limits(TCP_SETTINGS_FOLDER).unsent < ENOUGH_UNSENT
                    ? "leave net.ipv4.tcp_notsent_lowat at its default, "
                    : "");
}

bool send_buffers_can_suffice(struct error *error)
{
    return send_buffers_suffice_by_default() || attainable_size() >= ENOUGH_BUFFER ||
           explain_shortage(error);
}

static bool is_on_port(int fd, uint16_t port)
{
    struct address local = {0};
    socklen_t size = sizeof local;
    return get_option(fd, SO_PROTOCOL) == IPPROTO_TCP && getsockname(fd, &local.any, &size) == 0 &&
           address_port(&local) == port;
}

/* Visits a copy of each descriptor. It finds none where this process may not trace tgtd. */
static void visit_sockets(pid_t tgtd, const struct address *portal,
                          void (*visit)(int fd, void *context), void *context)
{
    int process = tgtd > 0 ? pidfd_open(tgtd, 0) : -1;
    if (process < 0)
        return;
    char *path = must_format("/proc/%d/fd", (int)tgtd);
    DIR *folder = opendir(path);
    free(path);
    for (const struct dirent *entry; folder && (entry = readdir(folder));) {
        /* Closing a copy of the store's descriptor would release this process's locks on it. */
        char link[sizeof "socket:" - 1];
        uint64_t number;
        if (readlinkat(dirfd(folder), entry->d_name, link, sizeof link) != sizeof link ||
            !span_equal((struct span){link, sizeof link}, SPAN("socket:")) ||
            !span_to_number(span_of(entry->d_name), &number))
            continue;
        int fd = pidfd_getfd(process, (int)number, 0);
        if (fd < 0)
            continue;
        if (is_on_port(fd, address_port(portal)))
            visit(fd, context);
        close(fd);
    }
    if (folder)
        closedir(folder);
    close(process);
}

struct enlargement {
    int attainable;
    bool reached; /* some socket */
    bool falls_short;
};

static void enlarge_visited(int fd, void *context)
{
    struct enlargement *enlargement = context;
    if (get_option(fd, SO_SNDBUF) < MIN(enlargement->attainable, ENOUGH_BUFFER))
        enlarge(fd);
    set_option(fd, IPPROTO_TCP, TCP_NOTSENT_LOWAT, INT_MAX);
    enlargement->reached = true;
    enlargement->falls_short |= get_option(fd, SO_SNDBUF) < ENOUGH_BUFFER;
}

bool send_buffers_enlarge(pid_t tgtd, const struct address *portal, struct error *error)
{
    struct enlargement enlargement = {.attainable = attainable_size()};
    visit_sockets(tgtd, portal, enlarge_visited, &enlargement);
    return (enlargement.reached ? !enlargement.falls_short : send_buffers_suffice_by_default()) ||
           explain_shortage(error);
}

static void cut_if_full(int fd, UNUSED void *context)
{
    uint32_t memory[SK_MEMINFO_VARS];
    socklen_t memory_size = sizeof memory;
    struct address peer = {0};
    socklen_t peer_size = sizeof peer;
    if (getsockopt(fd, SOL_SOCKET, SO_MEMINFO, memory, &memory_size) != 0 ||
        memory[SK_MEMINFO_WMEM_QUEUED] < memory[SK_MEMINFO_SNDBUF] ||
        getpeername(fd, &peer.any, &peer_size) != 0)
        return;
    /* Has tgtd's close discard what is queued. */
    struct linger reset = {.l_onoff = 1};
    setsockopt(fd, SOL_SOCKET, SO_LINGER, &reset, sizeof reset);
    if (shutdown(fd, SHUT_RDWR) != 0)
        return;
    char text[ADDRESS_TEXT_SIZE];
    count(COUNTER_TGTD_CUT_CONNECTIONS);
    log_warning("closed the iSCSI connection from %s, whose full buffer held up tgtd",
                address_format(&peer, text));
}

static bool is_running(pid_t pid)
{
    char *path = must_format("/proc/%d/status", (int)pid);
    struct text status = {0};
    struct error ignored;
    bool running = file_read(path, 64 * KIB, &status, &ignored) &&
                   span_contains(text_span(&status), SPAN("State:\tR"));
    text_free(&status);
    free(path);
    return running;
}

void send_buffers_cut_full(pid_t tgtd, const struct address *portal)
{
    if (is_running(tgtd))
        visit_sockets(tgtd, portal, cut_if_full, NULL);
}
