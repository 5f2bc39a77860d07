/* Hash routing: the owners of URLs among the siblings, as a source of peers. Call these on the main
 * thread. */
#pragma once

#include "child-proxy/siblings/siblings.h"

bool owners_check_options(const struct config *config, struct error *error);

struct owners *owners_start(void);
void owners_stop(struct owners *owners); /* after the last set is freed */

/* Adds a source if `cooperation` is hash and there are siblings. NULL only with an error. */
struct owner_set *owners_prepare(struct owners *owners, struct settings *settings,
                                 const struct sibling_set *siblings, struct error *error);
void owners_discard(struct owner_set *set);
