/* Runs the model on a thread of its own: puts the uses that reach the parent in order of time, and
 * sets the notes in its store. */
#pragma once

#include "blockstore/writer/store.h"
#include "proxy/core/use.h"

/* A round's notes are limited, which bounds what the journal carries to each child. */
#define LEARNER_ROUND_MS 100
#define LEARNER_BYTES_PER_ROUND (8 * KIB)

struct learner *learner_start(struct store *store);
struct use_observer *learner_observer(struct learner *learner);
void learner_stop(struct learner *learner); /* once nothing calls the observer */
