/* Blocking requests to a node's admin port. */
#pragma once

#include "base/address.h"

#include <jansson.h>

/* A new reference to the node's /status, or NULL if it gives none within a few seconds. */
json_t *admin_get_status(const struct address *admin);
