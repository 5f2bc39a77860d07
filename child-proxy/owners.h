/* Hash routing: the owners of URLs among the siblings, as a source of peers. Call these on the main
 * thread. */
#pragma once

#include "child-proxy/siblings.h"

/* Before the engine starts. Adds a source if `cooperation` is hash and there are siblings. NULL
 * only with an error. */
struct owners *owners_start(struct node *node, struct siblings *siblings, struct error *error);
/* After the engine has stopped. */
void owners_stop(struct owners *owners);
