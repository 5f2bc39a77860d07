/* Owns the generations of settings: builds each from the config, puts it in force, and frees it
 * once the last request that began under it has ended. All on the main thread. */
#pragma once

#include "proxy/daemon/daemon.h"

/* Puts the node's own config in force. `path` is borrowed. */
struct reloader *reloader_new(struct node *node, const struct daemon_role *role, void *role_state,
                              const char *path, struct error *error);
/* Reads the file again. If anything is wrong with it, nothing changes. */
void reloader_reload(struct reloader *reloader);
const struct config *reloader_config(const struct reloader *reloader); /* the one in force */
json_t *reloader_status(const struct reloader *reloader);
/* Between engine_halt and engine_stop, since what the role closes may still post to workers. */
void reloader_finish_retired(struct reloader *reloader);
void reloader_free(struct reloader *reloader); /* after engine_stop */
