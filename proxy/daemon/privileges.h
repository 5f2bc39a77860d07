/* Giving up root. */
#pragma once

#include "base/config/config.h"

/* Becomes the account that `user` names, once the config's ports are bound and state_dir exists.
 * Call it before any thread starts, and before any state is opened. */
bool privileges_drop(const struct config *config, struct error *error);
