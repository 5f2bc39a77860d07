#include "proxy/net/lender.h"
#include "unit.h"

#include <errno.h>
#include <signal.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

static struct bytes filled(size_t size, char mark)
{
    struct blob *blob = blob_new(size);
    return (struct bytes){blob, memset(blob->data, mark, size), size};
}

static void open_pair(int pair[2])
{
    CU_ASSERT_FATAL(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, pair) == 0);
}

/* Whether exactly that waits to be read. Closes the pair. */
static bool holds(const int pair[2], ssize_t size, char mark)
{
    char byte[4096];
    bool same = size > 0;
    for (ssize_t got; (got = read(pair[1], byte, sizeof byte)) > 0; size -= got)
        same &= byte[0] == mark && memcmp(byte, byte + 1, got - 1) == 0;
    close(pair[0]);
    close(pair[1]);
    return same && size == 0;
}

TEST(bytes_on_their_way_outlive_the_blob_and_the_reuse_of_its_memory)
{
    struct lender *lender = lender_new();
    const size_t sizes[] = {BLOB_SMALLEST_LENT, 100 * KIB + 1, 256 * KIB};
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        int pair[2];
        open_pair(pair);
        struct bytes body = filled(sizes[i], 'a');
        ssize_t sent = lender_send(lender, pair[0], &body, 1);
        bytes_release(&body);
        struct bytes successor = filled(sizes[i], 'b');
        CU_ASSERT(holds(pair, sent, 'a'));
        bytes_release(&successor);
    }
    lender_free(lender);
}

TEST(what_a_full_or_closed_socket_leaves_never_reaches_the_next)
{
    signal(SIGPIPE, SIG_IGN);
    struct lender *lender = lender_new();
    struct bytes large = filled(MIB, 'a'), other = filled(BLOB_SMALLEST_LENT, 'b');
    int full[2], closed[2], next[2];
    open_pair(full);
    open_pair(closed);
    open_pair(next);
    setsockopt(full[0], SOL_SOCKET, SO_SNDBUF, &(int){32 * KIB}, sizeof(int));
    close(closed[1]);

    ssize_t sent = lender_send(lender, full[0], &large, 1);
    CU_ASSERT(sent < (ssize_t)large.len);
    CU_ASSERT(lender_send(lender, full[0], &large, 1) == -1 && errno == EAGAIN);
    CU_ASSERT(lender_send(lender, closed[0], &large, 1) == -1 && errno == EPIPE);
    CU_ASSERT(holds(next, lender_send(lender, next[0], &other, 1), 'b'));
    CU_ASSERT(holds(full, sent, 'a'));
    close(closed[0]);
    bytes_release(&large);
    bytes_release(&other);
    lender_free(lender);
}
