#include "parent-target/target.h"

#include "parent-target/allow_list.h"
#include "parent-target/management.h"
#include "parent-target/send_buffers.h"
#include "proxy/control/message.h"

#include <errno.h>
#include <inttypes.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define MAX_NAME_LENGTH 223 /* RFC 7143 */
#define NAME_CHARACTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789.:-"
#define BUSY_TRIES 200
#define BUSY_PAUSE_US 5000

static void compute_serial(struct target *target, const struct secret *secret)
{
    const struct stat *store = &target->store;
    char portal[ADDRESS_TEXT_SIZE];
    struct text facts = {0};
    text_format(&facts, "%s %ju %ju %ju %jd\n",
                address_format(&target->config->iscsi_listen, portal), (uintmax_t)store->st_dev,
                (uintmax_t)store->st_ino, (uintmax_t)store->st_rdev, (intmax_t)store->st_size);
    allow_list_format(&facts, &target->allowed);
    if (target->large_default_buffers)
        text_add(&facts, SPAN("large send buffers\n"));
    char *purpose =
        must_format("serial of a LUN behind mutual CHAP %" PRIx64, span_hash(text_span(&facts)));
    uint8_t digest[SECRET_KEY_SIZE];
    secret_derive(secret, purpose, digest);
    for (size_t i = 0; i < TARGET_SERIAL_SIZE / 2; i++)
        (void)snprintf(target->serial + 2 * i, 3, "%02x", digest[i]);
    free(purpose);
    text_free(&facts);
}

void target_allow(struct target *target, struct network_list networks, const struct secret *secret)
{
    target->allowed = networks;
    compute_serial(target, secret);
}

bool target_check_options(const struct config *config, struct error *error)
{
    if (config->store_size == 0)
        return fail(error, "a parent needs a store: store_size must not be 0");
    if (strcmp(config->tgtd, "auto") != 0 && strcmp(config->tgtd, "own") != 0 &&
        strcmp(config->tgtd, "system") != 0)
        return fail(error, "tgtd must be own, system or auto, not \"%s\"", config->tgtd);
    size_t name_length = strlen(config->iscsi_target);
    if (name_length == 0 || name_length > MAX_NAME_LENGTH ||
        strspn(config->iscsi_target, NAME_CHARACTERS) != name_length)
        return fail(error, "iscsi_target takes 1 to %d letters, digits, dots, colons and hyphens",
                    MAX_NAME_LENGTH);
    if (config->iscsi_listen.any.sa_family == AF_UNSPEC || !address_port(&config->iscsi_listen))
        return fail(error, "iscsi_listen needs an address and a port");
    if (config->store.count != 1)
        return fail(error, "a parent exports one store, but `store` names %zu",
                    config->store.count);
    if (strchr(config->store.items[0], ','))
        return fail(error, "tgtd cannot export %s: its path holds a comma", config->store.items[0]);
    return true;
}

bool target_describe(struct target *target, const struct config *config,
                     const struct secret *secret, struct error *error)
{
    if (!target_check_options(config, error))
        return false;
    *target = (struct target){.config = config, .store_path = config->store.items[0]};
    if (stat(target->store_path, &target->store) != 0)
        return fail(error, "cannot export %s: %s", target->store_path, strerror(errno));
    target->large_default_buffers = send_buffers_suffice_by_default();
    secret_chap_password(secret, target->password);
    secret_chap_target_password(secret, target->target_password);
    target_allow(target, config->allow_children, secret);
    return true;
}

/* Reads "Target ID: NAME". */
static bool parse_heading(struct span line, int *id, struct span *name)
{
    uint64_t number;
    if (!span_equal(span_cut(&line, ' '), SPAN("Target")) ||
        !span_to_number(span_cut(&line, ':'), &number) || number >= INT_MAX)
        return false;
    *id = (int)number;
    *name = span_trim(line);
    return true;
}

struct target_survey target_survey(const struct target *target, struct span listing)
{
    struct target_survey survey = {.free_id = 1};
    bool ours = false;
    while (listing.len > 0) {
        struct span line = span_cut(&listing, '\n');
        struct span name;
        int id;
        if (parse_heading(line, &id, &name)) {
            ours = span_equal(name, span_of(target->config->iscsi_target));
            survey.id = ours ? id : survey.id;
            survey.free_id = MAX(survey.free_id, id + 1);
        } else if (ours) {
            survey.current |= span_ends_with(line, span_of(target->serial));
        } else {
            survey.account_shared |=
                span_equal(span_trim(line), SPAN(CHAP_USER)) ||
                span_equal(span_trim(line), SPAN(CHAP_TARGET_USER " (outgoing)"));
        }
    }
    return survey;
}

/* Requests about one target. After the first failure, the rest are skipped. */
struct script {
    const char *socket_path;
    int target_id;
    bool failed;
    struct error *error;
};

static void submit(struct script *script, struct management_request request)
{
    request.target_id = script->target_id;
    request.lun = STORE_LUN;
    if (!script->failed)
        script->failed = !management_call(script->socket_path, &request, NULL, script->error);
}

static void run(struct script *script, enum management_subject subject, enum management_verb verb,
                const char *key, struct span value)
{
    char *parameters = must_format("%s=%.*s", key, SPAN_ARGS(value));
    submit(script,
           (struct management_request){.subject = subject, .verb = verb, .parameters = parameters});
    free(parameters);
}

/* The account may well not exist. If it stays, creating it anew reports that. */
static void remove_account(const char *socket_path, const char *user)
{
    struct error ignored;
    run(&(struct script){.socket_path = socket_path, .error = &ignored}, SUBJECT_ACCOUNT,
        VERB_DELETE, "user", span_of(user));
}

/* tgtd refuses while a READ is under way, so a refusal is worth more tries. */
static bool delete_target(const char *socket_path, int id, struct error *error)
{
    struct management_request request = {
        .subject = SUBJECT_TARGET, .verb = VERB_DELETE, .target_id = id};
    for (int tries = 1;; tries++) {
        struct management_reply reply;
        bool deleted = management_call(socket_path, &request, &reply, error);
        text_free(&reply.text);
        if (!reply.refused || tries == BUSY_TRIES)
            return deleted;
        usleep(BUSY_PAUSE_US);
    }
}

bool target_remove(const char *socket_path, const struct target_survey *survey, struct error *error)
{
    if (survey->id && !delete_target(socket_path, survey->id, error))
        return false;
    if (!survey->account_shared) {
        remove_account(socket_path, CHAP_USER);
        remove_account(socket_path, CHAP_TARGET_USER);
    }
    return true;
}

static void require_chap(struct script *script, const struct target *target)
{
    run(script, SUBJECT_ACCOUNT, VERB_NEW, "user=" CHAP_USER ",password",
        span_of(target->password));
    run(script, SUBJECT_ACCOUNT, VERB_BIND, "user", SPAN(CHAP_USER));
    run(script, SUBJECT_ACCOUNT, VERB_NEW, "user=" CHAP_TARGET_USER ",password",
        span_of(target->target_password));
    submit(script, (struct management_request){.subject = SUBJECT_ACCOUNT,
                                               .verb = VERB_BIND,
                                               .parameters = "user=" CHAP_TARGET_USER,
                                               .outgoing = true});
}

/* Binds or unbinds the entries of `networks` that `others` lacks. */
static void change_admission(struct script *script, enum management_verb verb,
                             const struct network_list *networks, const struct network_list *others)
{
    struct text list = {0};
    allow_list_format(&list, others);
    size_t known = list.len;
    allow_list_format(&list, networks);
    for (struct span rest = span_skip(text_span(&list), known); rest.len > 0;)
        run(script, SUBJECT_TARGET, verb, "initiator-address", span_cut(&rest, '\n'));
    text_free(&list);
}

static bool is_allowed(const struct target *target, struct span ip)
{
    struct address address;
    return address_from_ip(span_cut(&ip, '%'), 0, &address) &&
           networks_contain(&target->allowed, &address);
}

/* tgtd refuses if the connection has gone meanwhile. */
static bool close_connection(const char *socket_path, const struct management_request *request,
                             struct error *error)
{
    struct management_reply reply;
    bool closed = management_call(socket_path, request, &reply, error);
    text_free(&reply.text);
    return closed || reply.refused;
}

/* tgtd lists "Session: ID", then "Connection: ID" and "IP Address: IP" for each connection. */
static bool close_ruled_out(const struct target *target, const char *socket_path, int id,
                            struct error *error)
{
    struct management_request request = {
        .subject = SUBJECT_CONNECTION, .verb = VERB_SHOW, .target_id = id};
    struct management_reply listing;
    bool succeeded = management_call(socket_path, &request, &listing, error);
    request.verb = VERB_DELETE;
    for (struct span rest = text_span(&listing.text); succeeded && rest.len > 0;) {
        struct span value = span_cut(&rest, '\n');
        struct span key = span_trim(span_cut(&value, ':'));
        uint64_t number = 0;
        span_to_number(span_trim(value), &number);
        if (span_equal(key, SPAN("Session")))
            request.session_id = number;
        else if (span_equal(key, SPAN("Connection")))
            request.connection_id = (uint32_t)number;
        else if (span_equal(key, SPAN("IP Address")) && !is_allowed(target, span_trim(value)))
            succeeded = close_connection(socket_path, &request, error);
    }
    text_free(&listing.text);
    return succeeded;
}

bool target_readmit(const struct target *target, const struct target *old, const char *socket_path,
                    int id, struct error *error)
{
    struct script script = {socket_path, id, false, error};
    run(&script, SUBJECT_LUN, VERB_UPDATE, "scsi_sn", SPAN("changing"));
    change_admission(&script, VERB_BIND, &target->allowed, &old->allowed);
    change_admission(&script, VERB_UNBIND, &old->allowed, &target->allowed);
    script.failed = script.failed || !close_ruled_out(target, socket_path, id, error);
    run(&script, SUBJECT_LUN, VERB_UPDATE, "scsi_sn", span_of(target->serial));
    return !script.failed;
}

bool target_create(const struct target *target, const char *socket_path,
                   const struct target_survey *survey, struct error *error)
{
    if (survey->account_shared)
        return fail(error,
                    "another target of tgtd at %s uses the CHAP account " CHAP_USER
                    "; give this parent its own tgtd with `tgtd = own` and another iscsi_listen",
                    socket_path);
    if (!target_remove(socket_path, survey, error))
        return false;

    struct script script = {socket_path, survey->free_id, false, error};
    run(&script, SUBJECT_TARGET, VERB_NEW, "targetname", span_of(target->config->iscsi_target));
    /* No setting bounds data segments: tgtd sends them as large as the initiator allows. */
    run(&script, SUBJECT_TARGET, VERB_UPDATE, "MaxQueueCmd", SPAN("512"));
    /* Ends the sessions of a child that has vanished. */
    run(&script, SUBJECT_TARGET, VERB_UPDATE, "nop_interval", SPAN("30"));
    run(&script, SUBJECT_TARGET, VERB_UPDATE, "nop_count", SPAN("4"));
    run(&script, SUBJECT_LUN, VERB_NEW, "path", span_of(target->store_path));
    run(&script, SUBJECT_LUN, VERB_UPDATE, "readonly", SPAN("1"));
    require_chap(&script, target);
    /* Until here nobody can log in, so the LUN is never writable or open to all. */
    change_admission(&script, VERB_BIND, &target->allowed, &(struct network_list){0});
    run(&script, SUBJECT_LUN, VERB_UPDATE, "scsi_sn", span_of(target->serial));
    return !script.failed;
}
