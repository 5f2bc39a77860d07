#include "cli/check/lun.h"

#include "base/units.h"
#include "blockstore/format/superblock.h"
#include "child-proxy/iscsi/direct_reader.h"
#include "child-proxy/iscsi/session.h"
#include "cli/check/peer.h"
#include "proxy/upstream/upstreams.h"

struct lun_probe {
    struct probe probe;
    char header[HEADER_SIZE];

    struct session_group group;
    size_t attempts_left; /* one for each address */
    struct filler read;

    struct direct_read *device_read;
};

static void report_header(struct lun_probe *lun, const char *title)
{
    struct checker *checker = lun->probe.checker;
    struct superblock superblock;
    struct error error;
    char size[SIZE_TEXT_SIZE];
    uint8_t key[SECRET_KEY_SIZE];
    secret_wrapping_key(&checker->secret, key);
    if (is_blank((struct span){lun->header, HEADER_SIZE}))
        report_failure(checker, "parent %s, store: its header cannot be read. See the parent's log",
                       title);
    else if (!superblock_decode(lun->header, key, &superblock, &error))
        report_failure(checker,
                       "parent %s, store: it %s. Run the same version, with the same secret, on "
                       "both nodes",
                       title, error.text);
    else
        report_ok("parent %s, store: %s, and readable", title,
                  size_format(superblock.geometry.size, size));
}

static void on_up(struct session_group *group, UNUSED struct session *session,
                  UNUSED const struct address *address)
{
    probe_end(&CONTAINER_OF(group, struct lun_probe, group)->probe, NULL);
}

static void on_down(struct session_group *group, UNUSED struct session *session, bool was_up,
                    const char *cause)
{
    struct lun_probe *lun = CONTAINER_OF(group, struct lun_probe, group);
    if (was_up || --lun->attempts_left == 0)
        probe_end(&lun->probe, cause);
}

static void on_read(struct filler *read)
{
    probe_end(&CONTAINER_OF(read, struct lun_probe, read)->probe, NULL);
}

static void check_by_session(struct lun_probe *lun, const struct parent_config *parent)
{
    struct checker *checker = lun->probe.checker;
    struct session_group *group = &lun->group;
    *group = (struct session_group){.loop = checker->loop,
                                    .resolver = checker->upstreams->resolver,
                                    .parent = parent,
                                    .on_up = on_up,
                                    .on_down = on_down};
    session_group_identify(group, "check", &checker->secret);
    struct iovec buffer = {lun->header, HEADER_SIZE};
    lun->read = (struct filler){{.length = HEADER_SIZE, .buffers = &buffer, .buffer_count = 1},
                                .on_end = on_read};

    struct session *session = session_new(group, 0);
    const char *cause = lun->probe.cause.text;
    if (probe_await(&lun->probe) && session_is_up(session)) {
        report_ok("parent %s, iSCSI port %u: logged in", parent->title, parent->iscsi_port);
        lun->probe.ended = false;
        session_fill(session, &lun->read, 1);
        probe_await(&lun->probe);
        report_header(lun, parent->title);
    } else {
        /* A refused login names its own remedy. */
        report_failure(checker, "parent %s, iSCSI port %u: %s%s", parent->title, parent->iscsi_port,
                       cause, strstr(cause, "secret") ? "" : ". " OPEN_THE_PORT "iscsi_port");
    }
    session_free(session);
}

static void on_device_read(void *context, int error, const char *bytes)
{
    struct lun_probe *lun = context;
    lun->device_read = NULL;
    if (!error)
        memcpy(lun->header, bytes, HEADER_SIZE);
    probe_end(&lun->probe, error ? strerror(error) : NULL);
}

static void check_by_device(struct lun_probe *lun, const struct parent_config *parent)
{
    struct checker *checker = lun->probe.checker;
    struct direct_reader *reader = direct_reader_new(checker->loop, parent->device);
    struct direct_order order = {
        .length = HEADER_SIZE, .reopen = true, .done = on_device_read, .context = lun};
    lun->device_read = direct_read_start(reader, &order);
    if (probe_await(&lun->probe))
        report_header(lun, parent->title);
    else
        report_failure(checker, "parent %s, device %s: %s. Attach the LUN, readable by the child",
                       parent->title, parent->device, lun->probe.cause.text);
    if (lun->device_read)
        direct_read_abandon(lun->device_read);
    direct_reader_free(reader);
}

void check_lun(struct checker *checker, const struct parent_config *parent, size_t address_count)
{
    struct lun_probe lun = {.probe = {.checker = checker}, .attempts_left = address_count};
    (*parent->device ? check_by_device : check_by_session)(&lun, parent);
}
