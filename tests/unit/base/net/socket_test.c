#include "base/net/socket.h"
#include "unit.h"

#include <fcntl.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <unistd.h>

static struct address any_loopback_port(void)
{
    struct address address;
    address_parse(SPAN("127.0.0.1:0"), &address);
    return address;
}

TEST(connections_are_non_blocking_and_undelayed)
{
    struct error error;
    struct address address = any_loopback_port();
    int listener = socket_listen(&address, &error);
    address = socket_local_address(listener);
    int client = socket_connect(&address, &error);
    CU_ASSERT(fcntl(client, F_GETFL) & O_NONBLOCK && fcntl(client, F_GETFD) & FD_CLOEXEC);
    CU_ASSERT_EQUAL(poll(&(struct pollfd){listener, POLLIN, 0}, 1, 10000), 1);
    int server = accept(listener, NULL, NULL);
    int no_delay = 0;
    getsockopt(server, IPPROTO_TCP, TCP_NODELAY, &no_delay, &(socklen_t){sizeof no_delay});
    CU_ASSERT(no_delay);
    close(server);
    close(client);
    close(listener);
}

TEST(a_taken_port_is_refused_by_name)
{
    int (*const openers[])(const struct address *, struct error *) = {socket_listen,
                                                                      socket_bind_datagram};
    for (size_t i = 0; i < COUNT_OF(openers); i++) {
        struct error error;
        struct address address = any_loopback_port();
        int first = openers[i](&address, &error);
        address = socket_local_address(first);
        CU_ASSERT_EQUAL_FATAL(openers[i](&address, &error), -1);
        CU_ASSERT(strstr(error.text, "127.0.0.1:") && strstr(error.text, "already in use"));
        close(first);
    }
}
