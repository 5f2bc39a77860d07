#include "proxy/daemon/privileges.h"

#include "base/file.h"
#include "base/log.h"
#include "base/net/socket.h"

#include <errno.h>
#include <grp.h>
#include <pwd.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <unistd.h>

static bool bind_each(const struct address *addresses, size_t count, int type, struct error *error)
{
    for (size_t i = 0; i < count; i++)
        if (addresses[i].any.sa_family != AF_UNSPEC &&
            !socket_bind_ahead(&addresses[i], type, error))
            return false;
    return true;
}

/* But for the iSCSI portal, which tgtd binds by itself. */
static bool bind_ports(const struct config *config, struct error *error)
{
    return bind_each(config->http_listen.items, config->http_listen.count, SOCK_STREAM, error) &&
           bind_each(config->https_listen.items, config->https_listen.count, SOCK_STREAM, error) &&
           bind_each(&config->admin_listen, 1, SOCK_STREAM, error) &&
           (config->role == ROLE_PARENT ? bind_each(&config->control_listen, 1, SOCK_STREAM, error)
                                        : bind_each(&config->icp_listen, 1, SOCK_DGRAM, error));
}

/* A folder that is there already keeps its owner. */
static bool provide_state_dir(const char *path, const struct passwd *account, struct error *error)
{
    if (access(path, F_OK) == 0)
        return true;
    if (!folder_create(path, error))
        return fail(error, "state_dir: %s", error->text);
    return lchown(path, account->pw_uid, account->pw_gid) == 0 ||
           fail(error, "state_dir: cannot give %s to %s: %s", path, account->pw_name,
                strerror(errno));
}

static bool become(const char *name, uid_t user, gid_t group, struct error *error)
{
    /* A change of user clears the signal that our launcher's death is to send. */
    int death_signal = 0;
    prctl(PR_GET_PDEATHSIG, &death_signal);
    if (initgroups(name, group) != 0 || setresgid(group, group, group) != 0 ||
        setresuid(user, user, user) != 0)
        return fail(error, "cannot become the user %s: %s", name, strerror(errno));
    prctl(PR_SET_PDEATHSIG, death_signal);
    return true;
}

bool privileges_drop(const struct config *config, struct error *error)
{
    if (!*config->user) {
        if (geteuid() == 0)
            log_warning("running as root; set `user` to an account with no privileges");
        return true;
    }
    const struct passwd *account = getpwnam(config->user);
    if (!account)
        return fail(error, "user: there is no account named \"%s\"", config->user);
    if (account->pw_uid == geteuid())
        return true;
    if (geteuid() != 0)
        return fail(error, "user: only a daemon started as root can become %s", config->user);
    return bind_ports(config, error) && provide_state_dir(config->state_dir, account, error) &&
           become(config->user, account->pw_uid, account->pw_gid, error);
}
