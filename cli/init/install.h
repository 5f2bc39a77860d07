/* Puts a new config, and what it refers to, on this host. */
#pragma once

#include "base/config/config.h"

#include <pwd.h>

#define SERVICE_ACCOUNT "spirula"

/* The account of the packaged services, if it exists and this process can give it files. */
const struct passwd *service_account(void);
/* Writes the config, which appears whole or not at all. For a parent it first generates the
 * secret, unless there is one. */
bool install_config(const char *path, struct span content, const struct config *config,
                    bool overwrite, struct error *error);
/* Makes state_dir and the access log's folder where they are missing. */
bool install_folders(const struct config *config, struct error *error);
