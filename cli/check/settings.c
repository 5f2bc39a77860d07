/* What the daemons refuse at start-up, beyond what loading a config does. */
#include "blockstore/replacement/settings.h"
#include "child-proxy/owners.h"
#include "cli/check/checker.h"
#include "parent-target/target.h"
#include "proxy/lease/leases.h"
#include "proxy/net/tls.h"

static bool check_authorities(const struct config *config, struct error *error)
{
    if (!*config->tls_ca_file)
        return true;
    SSL_CTX *context = tls_client_context(config->tls_ca_file, error);
    SSL_CTX_free(context);
    return context != NULL;
}

static bool check_target(const struct config *config, struct error *error)
{
    if (config->store_size == 0)
        return fail(error, "a parent needs a store: store_size must not be 0");
    if (strcmp(config->tgtd, "auto") != 0 && strcmp(config->tgtd, "own") != 0 &&
        strcmp(config->tgtd, "system") != 0)
        return fail(error, "tgtd must be own, system or auto, not \"%s\"", config->tgtd);
    /* Its last step is to look at the store, which need not exist yet. */
    struct target target;
    return target_describe(&target, config, &(struct secret){"any"}, error) ||
           span_starts_with(span_of(error->text), SPAN("cannot export"));
}

static bool check_role(struct settings *settings, struct error *error)
{
    const struct config *config = settings->config;
    if (config->role == ROLE_PARENT)
        return leases_check_options(config, error) && check_target(config, error);
    return siblings_check_options(config, error) && owners_check_options(config, error) &&
           parents_check_options(config, error);
}

bool check_settings(const struct config *config, struct error *error)
{
    struct replacement_settings replacement = {0};
    struct settings *settings = settings_new(config, error);
    if (!settings)
        return false;
    bool is_valid = replacement_configure(config, &replacement, error) &&
                    check_authorities(config, error) && check_role(settings, error);
    settings_free(settings);
    return is_valid;
}
