/* Learns which objects are used together: an object follows its referrer, and what the same client
 * used just before. Pure and of fixed size; the objects and clients longest unseen give way. */
#pragma once

#include "base/span.h"
#include "proxy/core/use.h"

/* An empty note withdraws the last one. False if the note could not be taken. */
typedef bool note_publisher(void *context, uint64_t id, struct span note);

struct model *model_new(void);
void model_free(struct model *model);

void model_learn(struct model *model, const struct use *use); /* in order of time */
/* Publishes the lists that have changed enough to matter, stopping once `byte_limit` is spent. */
void model_publish(struct model *model, int64_t now_ms, size_t byte_limit, note_publisher *publish,
                   void *context);
