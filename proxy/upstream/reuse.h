/* Whether a message lets its connection carry another request. Connection-based authentication
 * forbids it: the next client would be served as the one who logged in. */
#pragma once

#include "proxy/http/head.h"

bool request_allows_reuse(struct span head);
bool response_allows_reuse(const struct http_head *response);
