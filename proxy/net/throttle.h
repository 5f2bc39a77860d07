/* Holds the reading of one socket to wan_rate. It belongs to one loop. */
#pragma once

#include "base/loop.h"
#include "proxy/budget/wan_rate.h"

/* `on_turn` runs from the loop when a wait is over, and must not free the throttle. */
struct throttle *throttle_new(struct loop *loop, int fd, void (*on_turn)(void *context),
                              void *context);
void throttle_free(struct throttle *throttle); /* accepts NULL */
/* With NULL for a rate, nothing is held back. WAN_ORDINARY is urgent for the first few bytes, and
 * again after each lull, so that short responses pass long ones. */
void throttle_set(struct throttle *throttle, struct wan_rate *rate, enum wan_priority priority);

/* How much may be read now. With 0, a wait has begun. */
size_t throttle_allowance(struct throttle *throttle);
/* After each read that was allowed; 0 if it found nothing. */
void throttle_note_read(struct throttle *throttle, size_t bytes);
bool throttle_is_waiting(const struct throttle *throttle); /* accepts NULL */
