#include "base/file.h"
#include "proxy/status/admin.h"
#include "unit.h"

#include <errno.h>
#include <unistd.h>

static struct loop *loop;
static struct admin *admin;
static struct address address;

static void write_context(void *context, struct text *body)
{
    text_add(body, span_of(context));
}

static const struct admin_page pages[] = {
    {"/healthz", ADMIN_PLAIN_TEXT, .content = {"ok\n", 3}},
    {"/status", ADMIN_PLAIN_TEXT, .write = write_context},
    {0},
};

static void set_up(void)
{
    struct error error;
    address_parse(SPAN("127.0.0.1:0"), &address);
    loop = loop_new("admin");
    admin = admin_new(loop, &address, pages, "ready", &error);
    CU_ASSERT_PTR_NOT_NULL_FATAL(admin);
    address = admin_address(admin);
    loop_start(loop);
}

static void tear_down(void)
{
    loop_stop(loop);
    admin_free(admin);
    loop_free(loop);
}

static int connect_to_admin(void)
{
    int fd = socket(AF_INET, SOCK_STREAM, 0);
    struct timeval patience = {.tv_sec = 5};
    setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience);
    CU_ASSERT_EQUAL(connect(fd, &address.any, address_size(&address)), 0);
    return fd;
}

/* Also requires the connection to end. */
static bool answers(const char *request, const char *start, const char *end)
{
    static char reply[256 * KIB];
    int fd = connect_to_admin();
    file_write_all(fd, span_of(request));
    ssize_t len = recv(fd, reply, sizeof reply, MSG_WAITALL);
    bool ended = recv(fd, &(char){0}, 1, MSG_DONTWAIT) == 0 || errno == ECONNRESET;
    close(fd);
    struct span got = {reply, (size_t)MAX(len, 0)};
    return ended && span_starts_with(got, span_of(start)) && span_ends_with(got, span_of(end));
}

TEST(each_page_is_served_and_nothing_else)
{
    set_up();
    CU_ASSERT(answers("GET /healthz HTTP/1.1\r\n\r\n", "HTTP/1.1 200", "\r\n\r\nok\n"));
    CU_ASSERT(answers("HEAD /healthz HTTP/1.1\r\n\r\n", "HTTP/1.1 200", "\r\n\r\n"));
    CU_ASSERT(answers("GET /status?a HTTP/1.1\r\n\r\n", "HTTP/1.1 200", "\r\n\r\nready"));
    CU_ASSERT(answers("GET /status HTTP/1.0\r\n\r\n", "HTTP/1.0 200", "ready"));
    CU_ASSERT(answers("GET /other HTTP/1.1\r\n\r\n", "HTTP/1.1 404", "/healthz.\n"));
    CU_ASSERT(answers("DELETE /status HTTP/1.1\r\n\r\n", "HTTP/1.1 501", ""));
    CU_ASSERT(answers("GET / HTTP/1.1\r\nContent-Length: 9\r\n\r\n", "HTTP/1.1 413", ""));
    CU_ASSERT(answers("nonsense\r\n\r\n", "HTTP/1.1 400", ""));
    tear_down();
}

TEST(idle_connections_make_way_for_a_new_one)
{
    int idle[2 * ADMIN_MAX_CONNECTIONS];
    set_up();
    for (size_t i = 0; i < COUNT_OF(idle); i++)
        idle[i] = connect_to_admin();
    CU_ASSERT(answers("GET /healthz HTTP/1.1\r\n\r\n", "HTTP/1.1 200", "ok\n"));
    for (size_t i = 0; i <= ADMIN_MAX_CONNECTIONS; i++)
        CU_ASSERT_EQUAL_FATAL(read(idle[i], &(char){0}, 1), 0);
    tear_down();
    for (size_t i = 0; i < COUNT_OF(idle); i++)
        close(idle[i]);
}
