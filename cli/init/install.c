#include "cli/init/install.h"

#include "base/file.h"
#include "base/secret.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

const struct passwd *service_account(void)
{
    return geteuid() == 0 ? getpwnam(SERVICE_ACCOUNT) : NULL;
}

static bool hand_over(const char *path, struct error *error)
{
    const struct passwd *account = service_account();
    return !account || lchown(path, account->pw_uid, account->pw_gid) == 0 ||
           fail(error, "cannot give %s to " SERVICE_ACCOUNT ": %s", path, strerror(errno));
}

/* The daemon may run as another user, who must be able to pass through any new folder. */
static bool make_way_to(const char *path, struct error *error)
{
    char *folder = path_folder(path);
    bool made = access(folder, F_OK) == 0;
    if (!made && (errno != ENOENT || make_way_to(folder, error)))
        made = (mkdir(folder, 0755) == 0 && chmod(folder, 0755) == 0) ||
               fail(error, "cannot create the folder %s: %s", folder, strerror(errno));
    free(folder);
    return made;
}

static bool install_secret(const char *path, struct error *error)
{
    struct secret secret;
    bool is_new = access(path, F_OK) != 0;
    return make_way_to(path, error) && secret_load(path, true, &secret, error) &&
           (!is_new || hand_over(path, error));
}

static bool write_file(const char *path, struct span content, bool overwrite, struct error *error)
{
    char *draft = must_format("%s.XXXXXX", path);
    int fd = mkostemp(draft, O_CLOEXEC);
    bool written = fd >= 0 && fchmod(fd, 0644) == 0 && file_write_all(fd, content) == content.len &&
                   (overwrite ? rename(draft, path) : link(draft, path)) == 0;
    if (!written)
        fail(error, "cannot write %s: %s%s", path, strerror(errno),
             errno == EACCES ? "; run this as root, or choose another place with --output" : "");
    if (fd >= 0) {
        close(fd);
        unlink(draft);
    }
    free(draft);
    return written;
}

bool install_config(const char *path, struct span content, const struct config *config,
                    bool overwrite, struct error *error)
{
    if (!overwrite && access(path, F_OK) == 0)
        return fail(error, "%s exists; --force replaces it, and keeps the secret", path);
    return make_way_to(path, error) &&
           (config->role != ROLE_PARENT || install_secret(config->secret_file, error)) &&
           write_file(path, content, overwrite, error);
}

static bool install_folder(const char *path, struct error *error)
{
    return access(path, F_OK) == 0 ||
           (make_way_to(path, error) && folder_create(path, error) && hand_over(path, error));
}

bool install_folders(const struct config *config, struct error *error)
{
    char *log_folder = path_folder(config->access_log);
    bool made = install_folder(config->state_dir, error) && install_folder(log_folder, error);
    free(log_folder);
    return made;
}
