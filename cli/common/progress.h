/* One line on standard error that is rewritten in place, if that is a terminal. */
#pragma once

#include "base/util.h"

void progress_show(const char *activity, uint64_t count, const char *unit);
void progress_show_bar(double fraction, const char *caption);
void progress_clear(void);
