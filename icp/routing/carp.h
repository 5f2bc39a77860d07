/* The arithmetic of the Cache Array Routing Protocol (draft-vinod-carp-v1-03, section 3). */
#pragma once

#include "base/span.h"

uint32_t carp_url_hash(struct span url);
uint32_t carp_member_hash(struct span name);
double carp_score(uint32_t url_hash, uint32_t member_hash, double multiplier);
/* `shares` ascend and add up to 1. Gives the multiplier with which each wins its share. */
void carp_multipliers(const double *shares, size_t count, double *multipliers);
