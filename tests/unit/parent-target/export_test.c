/* With real tgtd on loopback, and iscsi-inq as the initiator. */
#include "base/clock.h"
#include "base/file.h"
#include "base/net/socket.h"
#include "parent-target/export.h"
#include "parent-target/management.h"
#include "parent-target/tgtd.h"
#include "unit.h"

#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

static const struct secret secret = {"the secret of this cluster"};
static const struct secret other_secret = {"the secret of another cluster"};
static char folder[32];
static char *store_path;
static struct network allowed;
static struct config config;
static struct error error;

static bool shell(char *command)
{
    int status = system(command); /* NOLINT(cert-env33-c): the test's own commands */
    free(command);
    return status == 0;
}

static void set_up(void)
{
    snprintf(folder, sizeof folder, "/tmp/spirula-export-XXXXXX");
    CU_ASSERT_FATAL(mkdtemp(folder) != NULL);
    store_path = must_format("%s/the store", folder);
    network_parse(SPAN("127.0.0.1/8"), &allowed);
    config = (struct config){.state_dir = must_format("%s/too-deep-for-a-socket-%0120d", folder, 0),
                             .store = {&store_path, 1},
                             .store_size = 4 * MIB,
                             .iscsi_target = "iqn.2026-01.test:a",
                             .allow_children = {&allowed, 1},
                             .tgtd = "own"};
    CU_ASSERT_FATAL(folder_create(config.state_dir, &error));
    CU_ASSERT_FATAL(shell(must_format("truncate -s 4M '%s'", store_path)));
    address_from_ip(SPAN("127.0.0.1"), 0, &config.iscsi_listen);
    int fd = socket_listen(&config.iscsi_listen, &error);
    config.iscsi_listen = socket_local_address(fd);
    close(fd);
}

static void tear_down(void)
{
    CU_ASSERT(shell(must_format("rm -r %s", folder)));
    free(store_path);
    free(config.state_dir);
    free(config.tgtd_socket);
}

static struct store_export *start(const struct secret *its_secret)
{
    struct store_export *store_export = export_start(&config, its_secret, &error);
    CU_ASSERT_PTR_NOT_NULL_FATAL(store_export);
    return store_export;
}

static bool logs_in(const struct secret *its_secret)
{
    struct text login = {0};
    if (its_secret) {
        char password[CHAP_PASSWORD_SIZE], target_password[CHAP_PASSWORD_SIZE];
        secret_chap_password(its_secret, password);
        secret_chap_target_password(its_secret, target_password);
        text_format(&login, "LIBISCSI_CHAP_USERNAME=%s LIBISCSI_CHAP_PASSWORD=%s ", CHAP_USER,
                    password);
        text_format(&login, "LIBISCSI_CHAP_TARGET_USERNAME=%s LIBISCSI_CHAP_TARGET_PASSWORD=%s ",
                    CHAP_TARGET_USER, target_password);
    }
    text_format(&login, "timeout 20 iscsi-inq iscsi://127.0.0.1:%u/%s/1 >/dev/null 2>&1",
                address_port(&config.iscsi_listen), config.iscsi_target);
    bool admitted = shell(must_format("%.*s", SPAN_ARGS(text_span(&login))));
    text_free(&login);
    return admitted;
}

static bool tgtd_shows(int target_id, const char *part)
{
    char *socket_path = tgtd_own_socket(&config);
    struct management_request show = {
        .subject = SUBJECT_TARGET, .verb = VERB_SHOW, .target_id = target_id};
    struct management_reply reply;
    bool shown = management_call(socket_path, &show, &reply, &error) &&
                 span_contains(text_span(&reply.text), span_of(part));
    text_free(&reply.text);
    free(socket_path);
    return shown;
}

/* Returns the pid of the tgtd that is left behind. */
static pid_t export_and_crash(void)
{
    if (fork() == 0)
        _exit(export_start(&config, &secret, &error) == NULL);
    int status;
    CU_ASSERT_FATAL(wait(&status) > 0 && status == 0);
    char *socket_path = tgtd_own_socket(&config);
    struct management_request show = {.subject = SUBJECT_PORTAL, .verb = VERB_SHOW};
    struct management_reply reply;
    CU_ASSERT(management_call(socket_path, &show, &reply, &error));
    text_free(&reply.text);
    free(socket_path);
    return reply.pid;
}

static void kill_tgtd_and_await_another(struct store_export *store_export)
{
    pid_t old = export_state(store_export).pid;
    CU_ASSERT_FATAL(old > 0 && kill(old, SIGKILL) == 0);
    int64_t deadline_ms = clock_steady_ms() + 20000;
    struct export_state state;
    do {
        usleep(5000);
        state = export_state(store_export);
    } while ((state.pid == old || !state.pid || !state.exported) &&
             clock_steady_ms() < deadline_ms);
    CU_ASSERT(logs_in(&secret));
}

TEST(the_export_is_read_only_needs_the_secret_and_comes_back)
{
    set_up();
    struct store_export *store_export = start(&secret);
    CU_ASSERT(logs_in(&secret));
    CU_ASSERT_FALSE(logs_in(&other_secret));
    CU_ASSERT_FALSE(logs_in(NULL));
    CU_ASSERT(tgtd_shows(ALL_TARGETS, "Readonly: Yes"));
    CU_ASSERT(tgtd_shows(1, "MaxQueueCmd=512"));
    kill_tgtd_and_await_another(store_export);
    pid_t pid = export_state(store_export).pid;
    export_stop(store_export);
    CU_ASSERT(kill(pid, 0) != 0);
    tear_down();
}

TEST(a_crashed_parents_tgtd_is_adopted_and_watched)
{
    set_up();
    pid_t orphan = export_and_crash();
    CU_ASSERT(logs_in(&secret));
    struct store_export *store_export = start(&secret);
    CU_ASSERT_EQUAL(export_state(store_export).pid, orphan);
    kill_tgtd_and_await_another(store_export);
    export_stop(store_export);
    tear_down();
}

TEST(a_new_secret_or_allow_list_replaces_what_a_crash_left)
{
    set_up();
    export_and_crash();
    struct store_export *store_export = start(&other_secret);
    CU_ASSERT(logs_in(&other_secret) && !logs_in(&secret));
    export_stop(store_export);

    export_and_crash();
    network_parse(SPAN("192.0.2.0/24"), &allowed);
    store_export = start(&secret);
    CU_ASSERT_FALSE(logs_in(&secret));
    export_stop(store_export);
    tear_down();
}

TEST(a_running_tgtd_is_borrowed_and_left_running)
{
    set_up();
    pid_t foreign;
    CU_ASSERT_FATAL(tgtd_spawn(&config, &foreign, &error));
    config.tgtd = "auto";
    config.tgtd_socket = tgtd_own_socket(&config);
    struct management_request other = {.subject = SUBJECT_TARGET,
                                       .verb = VERB_NEW,
                                       .target_id = 1,
                                       .parameters = "targetname=iqn.other"};
    CU_ASSERT(management_call(config.tgtd_socket, &other, NULL, &error));
    export_and_crash();

    struct store_export *store_export = start(&other_secret);
    CU_ASSERT(export_state(store_export).pid == foreign && !export_state(store_export).owned);
    CU_ASSERT(logs_in(&other_secret) && !logs_in(&secret));
    struct config second = config;
    second.iscsi_target = "iqn.2026-01.test:b";
    CU_ASSERT(!export_start(&second, &secret, &error) && strstr(error.text, "CHAP account"));
    export_stop(store_export);
    CU_ASSERT(tgtd_shows(ALL_TARGETS, "iqn.other"));
    CU_ASSERT_FALSE(tgtd_shows(ALL_TARGETS, config.iscsi_target));
    tgtd_end(&config, foreign);
    tear_down();
}

TEST(failures_name_their_cause)
{
    set_up();
    int fd = socket_listen(&config.iscsi_listen, &error);
    CU_ASSERT(!export_start(&config, &secret, &error) && strstr(error.text, "already in use"));
    close(fd);
    config.tgtd = "system";
    config.tgtd_socket = must_format("%s/none", folder);
    CU_ASSERT(!export_start(&config, &secret, &error) && strstr(error.text, "cannot reach tgtd"));
    config.tgtd = "mine";
    CU_ASSERT(!export_start(&config, &secret, &error) && strstr(error.text, "own, system or auto"));
    tear_down();
}
