/* The benchmark's origin, and its floor: a server that does nothing but answer.
 *
 * As `origin` it gives each path a body of its own, and /count says how many it has sent. As `bare`
 * it parses nothing, and answers each read with the same response. */
#include <arpa/inet.h>
#include <err.h>
#include <errno.h>
#include <netinet/tcp.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <time.h>
#include <unistd.h>

#define BODY_STARTS 1000003 /* each body is a window on the same noise */

struct connection {
    int fd;
    bool blocked;
    struct iovec unsent[2];
    size_t input_size;
    char head[256];
    char input[2048];
};

static int poller;
static size_t body_size;
static char *noise;
static unsigned long bodies_sent;

static int format_head(char *head, size_t room, size_t length)
{
    static char date[32];
    static time_t dated;
    time_t now = time(NULL);
    if (now != dated)
        strftime(date, sizeof date, "%a, %d %b %Y %T GMT", gmtime(&now));
    dated = now;
    return snprintf(head, room,
                    "HTTP/1.1 200 OK\r\nDate: %s\r\nCache-Control: max-age=86400\r\n"
                    "Content-Type: application/octet-stream\r\nContent-Length: %zu\r\n\r\n",
                    date, length);
}

static void answer_bare(struct connection *connection)
{
    static char head[256];
    static int head_size;
    if (!head_size)
        head_size = format_head(head, sizeof head, body_size);
    connection->unsent[0] = (struct iovec){head, (size_t)head_size};
    connection->unsent[1] = (struct iovec){noise, body_size};
    connection->input_size = 0;
}

static void answer_as_origin(struct connection *connection)
{
    connection->input[connection->input_size] = '\0';
    if (!strstr(connection->input, "\r\n\r\n"))
        return;
    connection->input_size = 0;
    const char *path = connection->input + strlen("GET ");
    struct iovec *body = &connection->unsent[1];
    if (strncmp(path, "/count ", strlen("/count ")) == 0) {
        *body = (struct iovec){connection->input, sprintf(connection->input, "%lu", bodies_sent)};
    } else {
        size_t start = 0;
        for (; *path && *path != ' '; path++)
            start = (start * 257 + (unsigned char)*path) % BODY_STARTS;
        *body = (struct iovec){noise + start, body_size};
        bodies_sent++;
    }
    int head_size = format_head(connection->head, sizeof connection->head, body->iov_len);
    connection->unsent[0] = (struct iovec){connection->head, (size_t)head_size};
}

static void watch(struct connection *connection, int operation)
{
    struct epoll_event event = {connection->blocked ? EPOLLOUT : EPOLLIN, {connection}};
    epoll_ctl(poller, operation, connection->fd, &event);
}

static bool flush(struct connection *connection)
{
    struct msghdr message = {.msg_iov = connection->unsent, .msg_iovlen = 2};
    ssize_t sent = sendmsg(connection->fd, &message, MSG_NOSIGNAL);
    if (sent < 0)
        return errno == EAGAIN;
    for (struct iovec *part = connection->unsent; sent > 0; part++) {
        size_t taken = (size_t)sent < part->iov_len ? (size_t)sent : part->iov_len;
        *part = (struct iovec){(char *)part->iov_base + taken, part->iov_len - taken};
        sent -= (ssize_t)taken;
    }
    if (connection->blocked != (connection->unsent[1].iov_len > 0)) {
        connection->blocked = !connection->blocked;
        watch(connection, EPOLL_CTL_MOD);
    }
    return true;
}

/* False once the connection is over. */
static bool serve(struct connection *connection, bool bare)
{
    if (connection->blocked)
        return flush(connection);
    ssize_t got = recv(connection->fd, connection->input + connection->input_size,
                       sizeof connection->input - 1 - connection->input_size, 0);
    if (got <= 0)
        return false;
    connection->input_size += (size_t)got;
    (bare ? answer_bare : answer_as_origin)(connection);
    return connection->input_size > 0 || flush(connection);
}

static void accept_all(int listener)
{
    for (int fd; (fd = accept4(listener, NULL, NULL, SOCK_NONBLOCK)) >= 0;) {
        struct connection *connection = calloc(1, sizeof *connection);
        if (!connection)
            err(1, "calloc");
        connection->fd = fd;
        watch(connection, EPOLL_CTL_ADD);
    }
}

static int listen_on(const char *host, int port)
{
    struct sockaddr_in address = {AF_INET, htons(port), {inet_addr(host)}, {0}};
    int fd = socket(AF_INET, SOCK_STREAM | SOCK_NONBLOCK, 0);
    setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    if (bind(fd, (struct sockaddr *)&address, sizeof address) != 0 || listen(fd, SOMAXCONN) != 0)
        err(1, "cannot listen on %s:%d", host, port);
    return fd;
}

int main(int argc, char **argv)
{
    if (argc != 5)
        errx(2, "usage: bench-responder origin|bare HOST PORT BODY_SIZE");
    bool bare = strcmp(argv[1], "bare") == 0;
    body_size = strtoul(argv[4], NULL, 10);
    noise = malloc(BODY_STARTS + body_size);
    if (!noise)
        err(1, "malloc");
    for (size_t i = 0; i < BODY_STARTS + body_size; i++)
        noise[i] = (char)random();
    poller = epoll_create1(0);
    int listener = listen_on(argv[2], atoi(argv[3]));
    epoll_ctl(poller, EPOLL_CTL_ADD, listener, &(struct epoll_event){EPOLLIN, {NULL}});
    for (struct epoll_event events[1024];;) {
        int count = epoll_wait(poller, events, 1024, -1);
        for (int i = 0; i < count; i++) {
            struct connection *connection = events[i].data.ptr;
            if (!connection) {
                accept_all(listener);
            } else if (!serve(connection, bare)) {
                close(connection->fd);
                free(connection);
            }
        }
    }
}
