/* Widens a client's ranges to whole slices, so that what is fetched can be stored. Pure. */
#pragma once

#include "proxy/http/range.h"

/* The one range to ask upstream for. With several it covers them all, or only the first of two that
 * are far apart. False if the origin serves them better. */
bool widen_ranges(const struct range_spec *specs, size_t count, struct range_spec *wide);
