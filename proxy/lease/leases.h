/* What a parent knows of the objects that it leases: their terms, which version is out, and which
 * must be polled. Any thread may call these. */
#pragma once

#include "base/config/config.h"
#include "proxy/core/ask.h"
#include "proxy/storage/object.h"

bool leases_check_options(const struct config *config, struct error *error);
struct leases *leases_new(const struct config *config);
void leases_free(struct leases *leases); /* accepts NULL */

/* The expiry of the object's lease, renewed if it has passed; 0 if there is no room to track it.
 * `ask` is a request that selects it. */
int64_t leases_grant(struct leases *leases, const struct object *object, const struct ask *ask,
                     int64_t now_ms);
/* Whether upstream's answer to `ask` differs from what is leased. NULL is an answer that is not
 * an object. */
bool leases_see_change(struct leases *leases, const struct ask *ask, const struct object *answer);
void leases_note_change(struct leases *leases, uint64_t url_id, int64_t now_ms);

/* The next object that is due to be polled, as a URL and the fields that select it. */
bool leases_next_poll(struct leases *leases, int64_t now_ms, struct text *url, struct text *fields);
