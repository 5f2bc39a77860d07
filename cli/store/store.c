#include "blockstore/writer/store.h"
#include "base/config/config.h"
#include "blockstore/reader/inspection.h"
#include "cli/common/command.h"
#include "cli/store/report.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>

/* A wiped disk has millions of damaged records. All are counted. */
#define MAX_DAMAGE_NAMED 100

static const char *const action_names[] = {"info", "ls", "verify", "rekey"};
enum action {
    ACTION_INFO,
    ACTION_LS,
    ACTION_VERIFY,
    ACTION_REKEY,
};

struct request {
    enum action action;
    bool as_json;
    const char *config_path;
    const char *secret_path;
    const char *previous_secret_path;
};

struct visit {
    const struct request *request;
    const char *path;
    json_t *damage;
    uint64_t damage_count;
};

static void on_damage(void *context, const char *what)
{
    struct visit *visit = context;
    if (visit->damage_count++ >= MAX_DAMAGE_NAMED)
        return;
    json_array_append_new(visit->damage, json_string(what));
    fprintf(stderr, "%s: damaged: %s\n", visit->path, what);
}

static void on_record(void *context, const struct record *record)
{
    const struct visit *visit = context;
    store_report_record(record, visit->request->as_json);
}

static bool report(struct visit *visit, struct inspection *inspection, struct error *error)
{
    const struct request *request = visit->request;
    struct record_tally tally;
    if (request->action != ACTION_INFO && !inspection_read_records(inspection, &tally, error))
        return false;
    if (request->action == ACTION_INFO)
        store_report_info(visit->path, inspection_view(inspection), visit->damage,
                          request->as_json);
    if (request->action == ACTION_VERIFY)
        store_report_tally(visit->path, &tally, visit->damage, request->as_json);
    return visit->damage_count == 0 ||
           fail(error, "%s is damaged in %" PRIu64 " place%s", visit->path, visit->damage_count,
                visit->damage_count == 1 ? "" : "s");
}

static bool load_key(const struct request *request, const char *path, uint8_t key[SECRET_KEY_SIZE],
                     struct error *error)
{
    if (!request->secret_path)
        return fail(error, "%s is sealed; give its node's --config, or --secret-file", path);
    return secret_load_wrapping_key(request->secret_path, false, key, error) ||
           fail(error, "%s is sealed, and needs %s", path, error->text);
}

static bool rekey(const struct request *request, const char *path, struct error *error)
{
    uint8_t previous_key[SECRET_KEY_SIZE], key[SECRET_KEY_SIZE];
    if (!secret_load_wrapping_key(request->previous_secret_path, false, previous_key, error) ||
        !secret_load_wrapping_key(request->secret_path, false, key, error))
        return false;
    if (memcmp(previous_key, key, sizeof key) == 0)
        return fail(error, "%s still holds the previous secret; put the new one there first",
                    request->secret_path);
    if (!store_rekey(path, previous_key, key, error))
        return false;
    printf("%s now opens with the secret in %s\n", path, request->secret_path);
    return true;
}

static bool inspect(const struct request *request, const char *path, struct error *error)
{
    uint8_t key[SECRET_KEY_SIZE];
    bool sealed = inspection_needs_key(path);
    if (sealed && !load_key(request, path, key, error))
        return false;
    struct visit visit = {.request = request, .path = path, .damage = json_array()};
    struct inspector inspector = {.wrapping_key = sealed ? key : NULL,
                                  .on_damage = on_damage,
                                  .on_record = request->action == ACTION_LS ? on_record : NULL,
                                  .context = &visit};
    struct inspection *inspection = inspection_open(path, &inspector, error);
    bool sound = inspection && report(&visit, inspection, error);
    if (inspection)
        inspection_close(inspection);
    json_decref(visit.damage);
    return sound;
}

static bool act(const struct request *request, const char *path, struct error *error)
{
    return (request->action == ACTION_REKEY ? rekey : inspect)(request, path, error);
}

/* One bad disk does not hide the others. The last failure is left in `error`. */
static bool act_on_configured(struct request request, struct error *error)
{
    struct config *config = config_load(request.config_path, ROLE_ANY, error);
    if (!config)
        return false;
    if (!request.secret_path)
        request.secret_path = config->secret_file;
    bool sound = config->store_size > 0 ||
                 fail(error, "%s has no store: its store_size is 0", request.config_path);
    for (size_t i = 0; config->store_size > 0 && i < config->store.count; i++) {
        struct error why;
        if (act(&request, config->store.items[i], &why))
            continue;
        if (!sound)
            fprintf(stderr, "spirula store: %s\n", error->text);
        sound = fail(error, "%s", why.text);
    }
    config_free(config);
    return sound;
}

static bool parse_action(const char *name, enum action *action, struct error *error)
{
    for (size_t i = 0; i < COUNT_OF(action_names); i++) {
        *action = (enum action)i;
        if (strcmp(name, action_names[i]) == 0)
            return true;
    }
    return fail(error, "\"%s\" is not one of info, ls, verify and rekey", name);
}

static bool check_secrets(const struct request *request, struct error *error)
{
    if (request->action != ACTION_REKEY)
        return !request->previous_secret_path || fail(error, "only rekey takes --previous-secret");
    if (!request->previous_secret_path)
        return fail(error, "--previous-secret is missing");
    return request->config_path || request->secret_path ||
           fail(error, "rekey needs the new secret: give --config or --secret-file");
}

static bool parse(int argc, char **argv, struct request *request, struct error *error)
{
    static const struct option options[] = {{"config", required_argument, NULL, 'c'},
                                            {"json", no_argument, NULL, 'j'},
                                            {"secret-file", required_argument, NULL, 'k'},
                                            {"previous-secret", required_argument, NULL, 'p'},
                                            {0}};
    for (;;) {
        int found = command_next_option(argc, argv, options, request->config_path ? 1 : 2, error);
        if (found == OPTIONS_BAD)
            return false;
        if (found == OPTIONS_END)
            return parse_action(argv[optind], &request->action, error) &&
                   check_secrets(request, error);
        if (found == 'c')
            request->config_path = optarg;
        else if (found == 'k')
            request->secret_path = optarg;
        else if (found == 'p')
            request->previous_secret_path = optarg;
        else
            request->as_json = true;
    }
}

static enum exit_status run(int argc, char **argv, struct error *error)
{
    struct request request = {0};
    if (!parse(argc, argv, &request, error))
        return EXIT_STATUS_BAD_USAGE;
    bool sound = request.config_path ? act_on_configured(request, error)
                                     : act(&request, argv[optind + 1], error);
    if (fflush(stdout) != 0 || ferror(stdout))
        sound = fail(error, "cannot write the output: %s", strerror(errno));
    return sound ? EXIT_STATUS_SUCCESS : EXIT_STATUS_FAILURE;
}

const struct command store_command = {
    .name = "store",
    .arguments = "info|ls|verify|rekey [OPTION]... PATH|--config FILE",
    .summary = "Inspect a store, or move a parent's store to a new cluster secret.",
    .details = "  info                    its geometry and how full it is; reads no record\n"
               "  ls                      each record's kind, size, expiry and URL\n"
               "  verify                  check the header, the directory and every record\n"
               "  rekey                   make it open with the new secret, not the previous\n"
               "  --config FILE           that node's stores and secret, in place of PATH\n"
               "  --secret-file FILE      the cluster secret, which a parent's store needs\n"
               "  --previous-secret FILE  for rekey: the secret that the store has now\n"
               "  --json                  one JSON object a line\n\n"
               "Only rekey writes, and needs the daemon stopped.\n"
               "The exit status is 1 if what was read is damaged.\n",
    .run = run,
};
