#include "base/config.h"
#include "blockstore/inspection.h"
#include "cli/command.h"
#include "cli/store_report.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>

/* A wiped disk has millions of damaged records. All are counted. */
#define MAX_DAMAGE_NAMED 100

static const char *const action_names[] = {"info", "ls", "verify"};
enum action {
    ACTION_INFO,
    ACTION_LS,
    ACTION_VERIFY,
};

struct request {
    enum action action;
    bool as_json;
    const char *config_path;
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

static bool inspect(const struct request *request, const char *path, struct error *error)
{
    struct visit visit = {.request = request, .path = path, .damage = json_array()};
    struct inspector inspector = {.on_damage = on_damage,
                                  .on_record = request->action == ACTION_LS ? on_record : NULL,
                                  .context = &visit};
    struct inspection *inspection = inspection_open(path, &inspector, error);
    bool sound = inspection && report(&visit, inspection, error);
    if (inspection)
        inspection_close(inspection);
    json_decref(visit.damage);
    return sound;
}

/* One bad disk does not hide the others. The last failure is left in `error`. */
static bool inspect_configured(const struct request *request, struct error *error)
{
    struct config *config = config_load(request->config_path, ROLE_ANY, error);
    if (!config)
        return false;
    bool sound = config->store_size > 0 ||
                 fail(error, "%s has no store: its store_size is 0", request->config_path);
    for (size_t i = 0; config->store_size > 0 && i < config->store.count; i++) {
        struct error why;
        if (inspect(request, config->store.items[i], &why))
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
    return fail(error, "\"%s\" is not one of info, ls and verify", name);
}

static bool parse(int argc, char **argv, struct request *request, struct error *error)
{
    static const struct option options[] = {
        {"config", required_argument, NULL, 'c'}, {"json", no_argument, NULL, 'j'}, {0}};
    for (;;) {
        int found = command_next_option(argc, argv, options, request->config_path ? 1 : 2, error);
        if (found == OPTIONS_BAD)
            return false;
        if (found == OPTIONS_END)
            return parse_action(argv[optind], &request->action, error);
        if (found == 'c')
            request->config_path = optarg;
        else
            request->as_json = true;
    }
}

static enum outcome run(int argc, char **argv, struct error *error)
{
    struct request request = {0};
    if (!parse(argc, argv, &request, error))
        return OUTCOME_BAD_USAGE;
    bool sound = request.config_path ? inspect_configured(&request, error)
                                     : inspect(&request, argv[optind + 1], error);
    if (fflush(stdout) != 0 || ferror(stdout))
        sound = fail(error, "cannot write the output: %s", strerror(errno));
    return sound ? OUTCOME_SUCCESS : OUTCOME_FAILURE;
}

const struct command store_command = {
    .name = "store",
    .arguments = "info|ls|verify [--json] PATH|--config FILE",
    .summary = "Inspect a store. It only reads, so the store's daemon may be running.",
    .details = "  info           its geometry and how full it is; reads no record\n"
               "  ls             each record's kind, size, expiry and URL\n"
               "  verify         check the header, the directory and every record\n"
               "  --config FILE  all the stores of that node, in place of PATH\n"
               "  --json         one JSON object a line\n\n"
               "The exit status is 1 if what was read is damaged.\n",
    .run = run,
};
