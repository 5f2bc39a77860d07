#include "base/file.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#define READ_SIZE (16 * KIB)

/* Returns 0 or an errno. */
static int read_to_end(int fd, size_t limit, struct text *content)
{
    while (content->len <= limit) {
        ssize_t got = read(fd, text_reserve(content, READ_SIZE), READ_SIZE);
        if (got == 0)
            return 0;
        if (got > 0)
            content->len += (size_t)got;
        else if (errno != EINTR)
            return errno;
    }
    return EFBIG;
}

static bool conclude_read(int failure, const char *name, struct text *content, struct error *error)
{
    if (!failure)
        return true;
    text_free(content);
    return fail(error, "cannot read %s: %s", name, strerror(failure));
}

bool file_read(const char *path, size_t limit, struct text *content, struct error *error)
{
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    int failure = fd < 0 ? errno : read_to_end(fd, limit, content);
    if (fd >= 0)
        close(fd);
    return conclude_read(failure, path, content, error);
}

bool file_read_input(size_t limit, struct text *content, struct error *error)
{
    int failure = read_to_end(STDIN_FILENO, limit, content);
    return conclude_read(failure, "standard input", content, error);
}

size_t file_write_all(int fd, struct span bytes)
{
    size_t written = 0;
    while (written < bytes.len) {
        ssize_t put = write(fd, bytes.at + written, bytes.len - written);
        if (put > 0)
            written += (size_t)put;
        else if (put == 0 || errno != EINTR)
            break;
    }
    return written;
}

static bool create_one_folder(const char *path, struct error *error)
{
    if (mkdir(path, 0750) == 0)
        return true;
    int failure = errno == EEXIST ? ENOTDIR : errno;
    struct stat status;
    return (stat(path, &status) == 0 && S_ISDIR(status.st_mode)) ||
           fail(error, "cannot create the folder %s: %s", path, strerror(failure));
}

bool folder_create(const char *path, struct error *error)
{
    bool created = true;
    size_t len = strlen(path);
    for (size_t end = 1; created && end <= len; end++) {
        if (end < len && path[end] != '/')
            continue;
        char *folder = span_dup((struct span){path, end});
        created = create_one_folder(folder, error);
        free(folder);
    }
    return created;
}

char *path_folder(const char *path)
{
    char *copy = must_strdup(path);
    char *folder = must_strdup(dirname(copy));
    free(copy);
    return folder;
}
