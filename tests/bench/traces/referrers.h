/* Finds the logged URL that a Referer names. A server's log has only paths, and a Referer is
 * absolute, so the server's own names have to be told from those of sites that link to it. */
#pragma once

#include "cli/common/log_reader.h"

struct referrers *referrers_new(void);
void referrers_free(struct referrers *referrers);
/* Each is given every line in order, in a pass of its own. */
void referrers_survey(struct referrers *referrers, const struct log_line *line);
/* Notes that the line's URL is now the object `id`. Returns the object that referred, or 0. */
uint64_t referrers_replay(struct referrers *referrers, const struct log_line *line, uint64_t id);
