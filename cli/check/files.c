/* Whether the daemon's account can use the files that the config names. */
#include "base/file.h"
#include "base/units.h"
#include "blockstore/format/superblock.h"
#include "child-proxy/parents/parents.h"
#include "cli/check/checker.h"
#include "cli/common/command.h"
#include "cli/init/install.h"

#include <errno.h>
#include <fcntl.h>
#include <grp.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

static const char *account_name(void)
{
    const struct passwd *account = getpwuid(geteuid());
    return account ? account->pw_name : "USER";
}

static bool is_missing(const char *path)
{
    return access(path, F_OK) != 0 && errno == ENOENT;
}

static char *nearest_folder(const char *path)
{
    char *folder = path_folder(path);
    if (!is_missing(folder))
        return folder;
    char *above = nearest_folder(folder);
    free(folder);
    return above;
}

static bool may_use(struct checker *checker, const char *key, const char *path, int mode)
{
    if (faccessat(AT_FDCWD, path, mode, AT_EACCESS) == 0)
        return true;
    const char *cause = strerror(errno);
    if (is_missing(path))
        report_failure(checker, "%s: there is no %s. Run `install -d -o %s %s`", key, path,
                       account_name(), path);
    else
        report_failure(checker,
                       "%s: %s cannot %s %s: %s. Run `chown %s %s`, and see to the folders above",
                       key, account_name(), mode & W_OK ? "write to" : "read", path, cause,
                       account_name(), path);
    return false;
}

/* The daemon makes state_dir, so a file may be meant for it before it exists. */
static bool may_create(struct checker *checker, const char *key, const char *path)
{
    char *folder = path_folder(path);
    bool may = (is_missing(folder) && strcmp(folder, checker->config->state_dir) == 0) ||
               may_use(checker, key, folder, W_OK | X_OK);
    free(folder);
    return may;
}

static void check_state_dir(struct checker *checker)
{
    const char *path = checker->config->state_dir;
    char *above = nearest_folder(path);
    struct stat status;
    /* With the real user, since a daemon that starts as root makes it before it gives that up. */
    if (is_missing(path) && access(above, W_OK | X_OK) == 0)
        report_ok("state_dir: %s will be made", path);
    else if (stat(path, &status) == 0 && !S_ISDIR(status.st_mode))
        report_failure(checker, "state_dir: %s is not a folder. Name one", path);
    else if (may_use(checker, "state_dir", path, W_OK | X_OK))
        report_ok("state_dir: %s", path);
    free(above);
}

static void check_access_log(struct checker *checker)
{
    const char *path = checker->config->access_log;
    if (*path && (is_missing(path) ? may_create(checker, "access_log", path)
                                   : may_use(checker, "access_log", path, W_OK)))
        report_ok("access_log: %s", path);
}

static void check_missing_secret(struct checker *checker, const char *path)
{
    char *above = nearest_folder(path);
    if (checker->config->role == ROLE_CHILD)
        report_failure(checker,
                       "secret_file: there is no %s. Bring a copy of the parent's, and run "
                       "`install -m 600 -o %s COPY %s`",
                       path, account_name(), path);
    else if (may_use(checker, "secret_file", above, W_OK | X_OK))
        report_ok("secret_file: %s will be generated", path);
    free(above);
}

static void check_secret(struct checker *checker)
{
    const char *path = checker->config->secret_file;
    if (is_missing(path)) {
        check_missing_secret(checker, path);
        return;
    }
    if (!may_use(checker, "secret_file", path, R_OK))
        return;
    struct stat status;
    struct error error;
    checker->has_secret = secret_load(path, false, &checker->secret, &error);
    if (stat(path, &status) == 0 && status.st_mode & (S_IRWXG | S_IRWXO))
        report_failure(checker, "secret_file: others have access to %s. Run `chmod 600 %s`", path,
                       path);
    else if (!checker->has_secret)
        report_failure(checker, "secret_file: %s. Copy it anew from another node", error.text);
    else
        report_ok("secret_file: %s", path);
}

static void check_new_store(struct checker *checker, const char *path)
{
    uint64_t size = checker->config->store_size;
    char *folder = nearest_folder(path);
    struct statvfs disk;
    uint64_t room = statvfs(folder, &disk) == 0 ? disk.f_bavail * disk.f_frsize : UINT64_MAX;
    char wanted[SIZE_TEXT_SIZE], available[SIZE_TEXT_SIZE];
    if (size < STORE_MIN_SIZE || size > STORE_MAX_SIZE)
        report_failure(checker, "store: %s cannot be %s. Choose a store_size from 4M to 32T", path,
                       size_format(size, wanted));
    else if (room < size)
        report_warning("store: %s will grow to %s, and %s are free. Lower store_size", path,
                       size_format(size, wanted), size_format(room, available));
    else
        report_ok("store: %s will be made, of %s", path, size_format(size, wanted));
    free(folder);
}

/* Takes no lock, so a daemon may be using it. */
static void check_old_store(struct checker *checker, const char *path)
{
    char header[HEADER_SIZE] = {0}, size[SIZE_TEXT_SIZE];
    struct superblock superblock;
    struct error error;
    uint8_t key[SECRET_KEY_SIZE];
    secret_wrapping_key(&checker->secret, key);
    bool is_sealed = checker->config->role == ROLE_PARENT;
    int fd = open(path, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    if (fd < 0 || pread(fd, header, sizeof header, 0) < 0)
        report_failure(checker, "store: cannot read %s: %s. Name a file or a block device", path,
                       strerror(errno));
    else if (header_is_unused(header))
        report_ok("store: %s is blank, and will be formatted", path);
    else if (superblock_decode(header, is_sealed ? key : NULL, &superblock, &error))
        report_ok("store: %s, of %s", path, size_format(superblock.geometry.size, size));
    else
        report_failure(checker, "store: %s %s. Name another, or see `spirula store --help`", path,
                       error.text);
    if (fd >= 0)
        close(fd);
}

static void check_store(struct checker *checker, const char *path)
{
    if (!is_missing(path) && may_use(checker, "store", path, R_OK | W_OK))
        check_old_store(checker, path);
    else if (is_missing(path) && may_create(checker, "store", path))
        check_new_store(checker, path);
}

static const struct passwd *daemon_account(const struct config *config, const char *config_path)
{
    if (*config->user)
        return getpwnam(config->user);
    char *path = realpath(config_path, NULL);
    bool is_packaged = span_starts_with(span_of(path), SPAN(CONFIG_FOLDER "/"));
    free(path);
    return is_packaged ? service_account() : NULL;
}

/* Root could use any file, so it looks with the rights that the daemon will have. */
static bool act_as(const struct passwd *account)
{
    return initgroups(account->pw_name, account->pw_gid) == 0 && setegid(account->pw_gid) == 0 &&
           seteuid(account->pw_uid) == 0;
}

static void check_each(struct checker *checker, const char *config_path)
{
    const struct config *config = checker->config;
    may_use(checker, "config", config_path, R_OK);
    check_state_dir(checker);
    check_access_log(checker);
    if (config->role == ROLE_PARENT || parents_need_secret(config))
        check_secret(checker);
    for (size_t i = 0; config->store_size && i < config->store.count; i++)
        check_store(checker, config->store.items[i]);
}

void check_files(struct checker *checker, const char *config_path)
{
    const struct passwd *account = daemon_account(checker->config, config_path);
    if (*checker->config->user && !account)
        report_failure(checker, "user: there is no account %s. Run `adduser --system %s`",
                       checker->config->user, checker->config->user);
    checker->node_lacks_root = account && account->pw_uid != 0;
    bool acts = account && geteuid() == 0 && act_as(account);
    if (acts)
        report_ok("user: files are checked with the rights of %s", account_name());
    check_each(checker, config_path);
    if (acts && (seteuid(0) != 0 || setegid(getgid()) != 0)) /* tgtd looks at the group too */
        report_warning("user: the rest is checked without root: %s", strerror(errno));
}
