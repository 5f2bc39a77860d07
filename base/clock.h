#pragma once

#include <stdint.h>

/* The calendar, which may step. For dates in headers and logs. */
int64_t clock_wall_ms(void);
/* The calendar at start-up plus the time since, suspension included. It never steps, so ages and
 * deadlines use it. */
int64_t clock_steady_ms(void);
int64_t clock_steady_us(void);
