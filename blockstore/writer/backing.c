#include "blockstore/writer/backing.h"

#include "blockstore/format/superblock.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

/* File systems and volume managers all leave a mark this near the start. */
#define PROBE_SIZE MIB

bool backing_fail(struct error *error, const char *action, const char *path)
{
    return fail(error, "cannot %s the store %s: %s", action, path, strerror(errno));
}

/* Refuses what the superblock check would mistake for unused, or could not read. */
static bool probe(const char *path, int fd, bool *blank, struct error *error)
{
    char *start = must_alloc(PROBE_SIZE);
    ssize_t size = pread(fd, start, PROBE_SIZE, 0);
    bool ok = size >= 0 || backing_fail(error, "read", path);
    *blank = ok && is_blank((struct span){start, size});
    if (ok && !*blank &&
        ((size_t)size < HEADER_SIZE || is_blank((struct span){start, HEADER_SIZE})))
        ok = fail(error, "%s is not a Spirula store; it was left untouched", path);
    free(start);
    return ok;
}

/* The records' part stays sparse. The directory's is allocated, so that removals can still be
 * journaled on a full disk. */
static bool size_file(const char *path, int fd, uint64_t size, struct error *error)
{
    if (size < STORE_MIN_SIZE || size > STORE_MAX_SIZE)
        return fail(error, "store_size is %" PRIu64 " bytes, and must be from 4 MB to 32 TiB",
                    size);
    if (ftruncate(fd, (off_t)size) != 0)
        return backing_fail(error, "size", path);
    struct geometry geometry = geometry_for_size(size);
    if (fallocate(fd, 0, 0, (off_t)segment_offset(&geometry, 0)) != 0 && errno != EOPNOTSUPP)
        return backing_fail(error, "allocate", path);
    return true;
}

static bool prepare(const char *path, uint64_t new_size, struct backing *backing,
                    struct error *error)
{
    struct stat status;
    if (fstat(backing->fd, &status) != 0)
        return backing_fail(error, "examine", path);
    backing->is_file = S_ISREG(status.st_mode);
    if (!backing->is_file && !S_ISBLK(status.st_mode))
        return fail(error, "the store %s is neither a file nor a block device", path);
    if (flock(backing->fd, LOCK_EX | LOCK_NB) != 0)
        return errno == EWOULDBLOCK ? fail(error, "the store %s is in use by another process", path)
                                    : backing_fail(error, "lock", path);
    bool blank;
    if (!probe(path, backing->fd, &blank, error) ||
        (blank && backing->is_file && !size_file(path, backing->fd, new_size, error)))
        return false;
    off_t size = lseek(backing->fd, 0, SEEK_END);
    backing->size = size;
    return size >= 0 || backing_fail(error, "measure", path);
}

bool backing_open(const char *path, uint64_t new_size, struct backing *backing, struct error *error)
{
    backing->fd = open(path, O_RDWR | O_CREAT | O_CLOEXEC, 0600);
    if (backing->fd < 0)
        return backing_fail(error, "open", path);
    if (prepare(path, new_size, backing, error))
        return true;
    close(backing->fd);
    return false;
}
