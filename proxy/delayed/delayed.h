/* Delayed caching: whether the disks are too far behind for an object, and the list of those that
 * were passed over. Any thread may call these. docs/guides/disks.md has the rules. */
#pragma once

#include "proxy/core/ask.h"
#include "proxy/delayed/wanted.h"
#include "proxy/storage/disks.h"
#include "proxy/storage/object.h"

struct delayed *delayed_new(const struct config *config, struct disks *disks);
void delayed_free(struct delayed *delayed);

bool delayed_must_pass_over(struct delayed *delayed, const struct object *object);
/* Whether a large body should pause, so that it does not get others passed over. */
bool delayed_is_near(struct delayed *delayed);

/* `extent` is the part of the body that was asked for. `ask` counts as one more request, and says
 * how to fetch the object again; it may be NULL. */
void delayed_note(struct delayed *delayed, const struct object *object, struct extent extent,
                  const struct ask *ask);
void delayed_note_hits(struct delayed *delayed, const uint64_t *ids, size_t id_count);
/* The most wanted, for the caller to free; or NULL. */
struct wanted *delayed_take(struct delayed *delayed);

json_t *delayed_status(struct delayed *delayed);
