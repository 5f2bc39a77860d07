/* The request by which a child checks an idle connection to its parent, and widens its window:
 * `OPTIONS *` with Spirula-Filler, answered with that many bytes. */
#pragma once

#include "proxy/http/head.h"

#define FILLER_MAX_SIZE (256 * KIB)

void filler_request_write(struct text *out, size_t size);
/* False for any other request. A size over FILLER_MAX_SIZE is lowered to that. */
bool filler_size_of(const struct http_head *request, size_t *size);

/* The start of the answer's head. It says how long the parent lets a connection stay idle. */
void filler_answer_begin(struct text *out, int64_t idle_limit_ms);
/* 0 if a parent does not know this request, and has answered as to any `OPTIONS *`. */
int64_t filler_idle_limit_of(const struct http_head *response);
