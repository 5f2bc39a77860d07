/* The script with which browsers spread over a site's children, and fail over between them. */
#pragma once

#include "base/config/config.h"
#include "proxy/http/url.h"

#define PAC_CONTENT_TYPE "application/x-ns-proxy-autoconfig"

bool pac_is_at(struct span path);
/* `self` is where the browser reached this node. */
void pac_write(const struct config *config, const struct url *self, struct text *out);
