/* Wraps a store's data key anew. Nothing else in a store depends on the wrapping key. */
#include "blockstore/format/superblock.h"
#include "blockstore/writer/backing.h"
#include "blockstore/writer/store.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/file.h>
#include <unistd.h>

struct rekeying {
    const char *path;
    int fd;
    const uint8_t *previous_key, *key;
    struct error *error;
};

static bool cannot(const struct rekeying *rekeying, const char *action)
{
    return backing_fail(rekeying->error, action, rekeying->path);
}

static bool write_copy(const struct rekeying *rekeying, const struct superblock *superblock,
                       size_t page)
{
    char copy[SUPERBLOCK_SIZE];
    superblock_encode(superblock, rekeying->key, copy);
    errno = EIO; /* for a short write */
    return (pwrite(rekeying->fd, copy, sizeof copy, (off_t)(page * HEADER_PAGE)) == sizeof copy &&
            fdatasync(rekeying->fd) == 0) ||
           cannot(rekeying, "write");
}

static bool rekey(const struct rekeying *rekeying)
{
    if (flock(rekeying->fd, LOCK_EX | LOCK_NB) != 0)
        return errno == EWOULDBLOCK
                   ? fail(rekeying->error, "the store %s is in use; stop its daemon first",
                          rekeying->path)
                   : cannot(rekeying, "lock");
    char header[HEADER_SIZE] = {0};
    if (pread(rekeying->fd, header, sizeof header, 0) < 0)
        return cannot(rekeying, "read");

    /* The copy that is known to be good goes last, so a crash always leaves a good one. */
    struct superblock superblock;
    for (size_t good = PAGE_SUPERBLOCK; good < PAGE_ANCHOR; good++)
        if (superblock_decode_copy(header, good, rekeying->key, &superblock) ||
            superblock_decode_copy(header, good, rekeying->previous_key, &superblock))
            return write_copy(rekeying, &superblock, good ^ 1) &&
                   write_copy(rekeying, &superblock, good);

    struct error why = {"was sealed with neither of these secrets"};
    if (header_sealing(header) != SEALING_ON)
        superblock_decode(header, rekeying->key, &superblock, &why);
    return fail(rekeying->error, "%s %s; it was left untouched", rekeying->path, why.text);
}

bool store_rekey(const char *path, const uint8_t *previous_key, const uint8_t *key,
                 struct error *error)
{
    struct rekeying rekeying = {path, open(path, O_RDWR | O_CLOEXEC), previous_key, key, error};
    if (rekeying.fd < 0)
        return cannot(&rekeying, "open");
    bool done = rekey(&rekeying);
    close(rekeying.fd);
    return done;
}
