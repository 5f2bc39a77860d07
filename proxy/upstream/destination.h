/* Where a client may make this node connect. What the operator named (a peer, or a mirror site's
 * origin) is not judged. Each refusal sets `cause` to the words for a 403. */
#pragma once

#include "base/config/config.h"
#include "proxy/http/url.h"

enum destination_use {
    DESTINATION_HTTP,
    DESTINATION_TUNNEL, /* CONNECT */
};

/* By host and port alone, before a request is sent anywhere, a parent included. For an allowed
 * port that no node uses, it only compares numbers. */
bool destination_allows_url(const struct config *config, const struct url *url,
                            enum destination_use use, struct error *cause);
/* By the resolved address, before a connection is made or taken from the pool. */
bool destination_allows_address(const struct config *config, const struct address *address,
                                enum destination_use use, struct error *cause);
