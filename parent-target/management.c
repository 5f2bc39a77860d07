#include "parent-target/management.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#define TIMEOUT_S 2
#define MAX_REPLY (16 * MIB)

/* Both are in the host's byte order and alignment, and each length includes its header. */
struct request_header {
    uint32_t subject;
    uint32_t verb;
    char driver[64];
    uint32_t length;
    int32_t target_id;
    uint64_t session_id;
    uint64_t lun;
    uint32_t connection_id;
    uint32_t zero_for_us[2]; /* which selects a disk */
    uint32_t outgoing;
    uint32_t unused;
    uint32_t force;
};

struct reply_header {
    uint32_t status;
    uint32_t length;
};

static const char *describe_status(uint32_t status)
{
    static const char *const descriptions[] = {
        [2] = "out of memory",       [3] = "no iSCSI driver",     [4] = "no such target",
        [9] = "the target exists",   [14] = "the account exists", [17] = "invalid request",
        [19] = "the target is busy", [20] = "the LUN is busy",
    };
    if (status < COUNT_OF(descriptions) && descriptions[status])
        return descriptions[status];
    return "see its log";
}

/* Goes through a descriptor, since a socket's address holds only 108 bytes of path. */
static bool connect_to_path(int fd, const char *path)
{
    int node = open(path, O_PATH | O_CLOEXEC);
    if (node < 0)
        return false;
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    (void)snprintf(address.sun_path, sizeof address.sun_path, "/proc/self/fd/%d", node);
    bool connected = connect(fd, (struct sockaddr *)&address, sizeof address) == 0;
    int cause = errno;
    close(node);
    errno = cause;
    return connected;
}

static bool send_request(int fd, const struct management_request *request)
{
    struct request_header header = {
        .subject = request->subject,
        .verb = request->verb,
        .driver = "iscsi",
        .target_id = request->target_id,
        .session_id = request->session_id,
        .lun = request->lun,
        .connection_id = request->connection_id,
        .outgoing = request->outgoing,
        .force = request->verb == VERB_DELETE,
    };
    size_t parameters_size = request->parameters ? strlen(request->parameters) + 1 : 0;
    header.length = (uint32_t)(sizeof header + parameters_size);
    struct iovec parts[] = {{&header, sizeof header},
                            {(char *)request->parameters, parameters_size}};
    struct msghdr message = {.msg_iov = parts, .msg_iovlen = COUNT_OF(parts)};
    return sendmsg(fd, &message, MSG_NOSIGNAL) == (ssize_t)header.length;
}

static bool receive_all(int fd, void *buffer, size_t size)
{
    for (size_t done = 0; done < size;) {
        ssize_t received = recv(fd, (char *)buffer + done, size - done, 0);
        if (received == 0)
            errno = ECONNRESET;
        if (received > 0)
            done += (size_t)received;
        else if (errno != EINTR)
            return false;
    }
    return true;
}

static bool receive_reply(int fd, uint32_t *status, struct text *text)
{
    struct reply_header header;
    if (!receive_all(fd, &header, sizeof header))
        return false;
    if (header.length < sizeof header || header.length > MAX_REPLY) {
        errno = EPROTO;
        return false;
    }
    size_t size = header.length - sizeof header;
    if (!receive_all(fd, text_reserve(text, size), size))
        return false;
    text->len = size;
    *status = header.status;
    return true;
}

static bool converse(int fd, const char *path, const struct management_request *request,
                     struct management_reply *reply, struct error *error)
{
    struct timeval timeout = {.tv_sec = TIMEOUT_S};
    setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &timeout, sizeof timeout);
    setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &timeout, sizeof timeout);
    if (!connect_to_path(fd, path)) {
        reply->absent = errno == ENOENT || errno == ECONNREFUSED;
        reply->silent = errno == EAGAIN; /* its backlog is full */
        return fail(error, "cannot reach tgtd at %s: %s", path, strerror(errno));
    }
    struct ucred peer;
    socklen_t peer_size = sizeof peer;
    if (getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &peer_size) == 0) {
        reply->pid = peer.pid;
        if (peer.uid != getuid() || peer.gid != getgid())
            return fail(error, "tgtd at %s obeys only user %u with group %u", path, peer.uid,
                        peer.gid);
    }

    uint32_t status;
    if (!send_request(fd, request) || !receive_reply(fd, &status, &reply->text)) {
        reply->silent = errno == EAGAIN;
        return fail(error, "tgtd at %s does not answer: %s", path,
                    strerror(reply->silent ? ETIMEDOUT : errno));
    }
    if (status == 0)
        return true;
    reply->refused = true;
    struct span parameters = span_of(request->parameters);
    struct span key = span_cut(&parameters, '=');
    return fail(error, "tgtd at %s refused the request \"%.*s\": error %u, %s", path,
                SPAN_ARGS(key), status, describe_status(status));
}

bool management_call(const char *socket_path, const struct management_request *request,
                     struct management_reply *reply, struct error *error)
{
    struct management_reply unwanted;
    if (!reply)
        reply = &unwanted;
    *reply = (struct management_reply){0};
    int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return fail(error, "cannot make a socket to reach tgtd: %s", strerror(errno));
    bool succeeded = converse(fd, socket_path, request, reply, error);
    close(fd);
    if (reply == &unwanted)
        text_free(&unwanted.text);
    return succeeded;
}
