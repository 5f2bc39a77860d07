/* What the daemons refuse at start-up, beyond what loading a config does. */
#include "blockstore/replacement/settings.h"
#include "child-proxy/siblings/owners.h"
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

static bool check_role(const struct config *config, struct error *error)
{
    if (config->role == ROLE_PARENT)
        return leases_check_options(config, error) && target_check_options(config, error);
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
                    check_authorities(config, error) && check_role(config, error);
    settings_free(settings);
    return is_valid;
}
