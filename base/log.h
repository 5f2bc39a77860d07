/* The daemon's own log: one line an event on standard error, with control characters escaped. */
#pragma once

#include "base/util.h"

PRINTF_LIKE(1) void log_error(const char *format, ...);
PRINTF_LIKE(1) void log_warning(const char *format, ...);
PRINTF_LIKE(1) void log_info(const char *format, ...);
