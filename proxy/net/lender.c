#include "proxy/net/lender.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/uio.h>
#include <unistd.h>

/* The most that an unprivileged process gets by default. A smaller pipe only takes more calls. */
#define PIPE_SIZE MIB

struct lender {
    int pipe[2]; /* empty between calls */
    int sink;
};

static bool pass_on(const struct lender *lender, int to, size_t size)
{
    return splice(lender->pipe[0], NULL, to, NULL, size, SPLICE_F_NONBLOCK) == (ssize_t)size;
}

/* A sandbox may forbid either call. */
static bool works(const struct lender *lender)
{
    static char byte;
    return vmsplice(lender->pipe[1], &(struct iovec){&byte, 1}, 1, SPLICE_F_NONBLOCK) == 1 &&
           pass_on(lender, lender->sink, 1);
}

struct lender *lender_new(void)
{
    struct lender *lender = must_alloc(sizeof *lender);
    *lender = (struct lender){{-1, -1}, open("/dev/null", O_WRONLY | O_CLOEXEC)};
    if (lender->sink < 0 || pipe2(lender->pipe, O_NONBLOCK | O_CLOEXEC) != 0 || !works(lender)) {
        lender_free(lender);
        return NULL;
    }
    fcntl(lender->pipe[0], F_SETPIPE_SZ, PIPE_SIZE);
    return lender;
}

void lender_free(struct lender *lender)
{
    if (!lender)
        return;
    int descriptors[] = {lender->pipe[0], lender->pipe[1], lender->sink};
    for (size_t i = 0; i < COUNT_OF(descriptors); i++)
        if (descriptors[i] >= 0)
            close(descriptors[i]);
    free(lender);
}

ssize_t lender_send(struct lender *lender, int socket, const struct bytes *pieces, size_t count)
{
    assert(count <= LENDER_MAX_PIECES);
    struct iovec parts[LENDER_MAX_PIECES];
    for (size_t i = 0; i < count; i++) {
        blob_lend(pieces[i].owner);
        parts[i] = (struct iovec){(char *)pieces[i].at, pieces[i].len};
    }
    ssize_t piped = vmsplice(lender->pipe[1], parts, count, SPLICE_F_NONBLOCK);
    if (piped < 0)
        return piped;
    ssize_t sent = splice(lender->pipe[0], NULL, socket, NULL, (size_t)piped, SPLICE_F_NONBLOCK);
    if (sent < piped) {
        /* What the socket did not take would go to the next one. */
        int cause = errno;
        bool emptied = pass_on(lender, lender->sink, (size_t)(piped - MAX(sent, 0)));
        assert(emptied);
        errno = cause;
    }
    return sent;
}
