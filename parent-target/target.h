/* Our target within a tgtd: one read-only LUN behind mutual CHAP and an allow-list. Calls block. */
#pragma once

#include "base/config/config.h"
#include "base/secret.h"
#include "base/span.h"

#include <sys/stat.h>

#define TARGET_SERIAL_SIZE 33

struct target {
    const struct config *config;
    const char *store_path;
    struct stat store;
    bool large_default_buffers;  /* a listener has the default of the time when tgtd started */
    struct network_list allowed; /* borrowed */
    char password[CHAP_PASSWORD_SIZE];
    char target_password[CHAP_PASSWORD_SIZE];
    /* A digest of all that the export depends on. It is set as the LUN's serial number once the
     * target is complete, so a later parent can tell whether it may keep what it finds. */
    char serial[TARGET_SERIAL_SIZE];
};

/* What a tgtd's list of targets says. */
struct target_survey {
    int id;              /* of the target with our name; 0 if there is none */
    bool current;        /* it is complete, and is what we would create */
    int free_id;         /* one that no target has */
    bool account_shared; /* another target uses one of our CHAP accounts */
};

bool target_check_options(const struct config *config, struct error *error);
/* Borrows `config`. */
bool target_describe(struct target *target, const struct config *config,
                     const struct secret *secret, struct error *error);
/* Changes the description alone. */
void target_allow(struct target *target, struct network_list networks, const struct secret *secret);
struct target_survey target_survey(const struct target *target, struct span listing);
/* Replaces any target with our name. */
bool target_create(const struct target *target, const char *socket_path,
                   const struct target_survey *survey, struct error *error);
/* Brings a target that is current as `old` up to date with `target->allowed`, and closes only the
 * connections that this rules out. After a failure it is current as neither. */
bool target_readmit(const struct target *target, const struct target *old, const char *socket_path,
                    int id, struct error *error);
bool target_remove(const char *socket_path, const struct target_survey *survey,
                   struct error *error);
