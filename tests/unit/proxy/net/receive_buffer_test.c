#include "proxy/net/receive_buffer.h"

#include "unit.h"

#include <sys/socket.h>
#include <unistd.h>

static int option_of(int fd, int option)
{
    int value = -1;
    getsockopt(fd, SOL_SOCKET, option, &value, &(socklen_t){sizeof value});
    return value;
}

TEST(a_grown_buffer_is_shrunk_and_later_given_back_to_the_kernel)
{
    int fd = socket(AF_INET, SOCK_STREAM, 0);
    struct receive_buffer buffer = {.fd = fd};
    receive_buffer_limit(&buffer, 64 * MIB);
    if (option_of(fd, SO_BUF_LOCK) >= 0) {
        CU_ASSERT_EQUAL(option_of(fd, SO_BUF_LOCK), 0);
        setsockopt(fd, SOL_SOCKET, SO_RCVLOWAT, &(int){2 * MIB}, sizeof(int));
        receive_buffer_limit(&buffer, 256 * KIB);
        CU_ASSERT_EQUAL(option_of(fd, SO_RCVBUF), 256 * KIB);
        CU_ASSERT_NOT_EQUAL(option_of(fd, SO_BUF_LOCK), 0);
        receive_buffer_limit(&buffer, 0);
        CU_ASSERT(option_of(fd, SO_RCVBUF) > (int)MIB);
        CU_ASSERT_EQUAL(option_of(fd, SO_BUF_LOCK), 0);
    }
    close(fd);
}
