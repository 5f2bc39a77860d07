/* The admin port: /metrics, /status and /healthz. Everything runs on its loop's thread. */
#pragma once

#include "base/address.h"
#include "base/error.h"
#include "base/loop.h"

#include <jansson.h>

#define ADMIN_MAX_CONNECTIONS 64 /* one more closes the oldest */

typedef json_t *admin_status(void *context); /* returns a new reference */

struct admin *admin_new(struct loop *loop, const struct address *address, admin_status *status,
                        void *context, struct error *error);
struct address admin_address(const struct admin *admin); /* as bound */
void admin_free(struct admin *admin);
