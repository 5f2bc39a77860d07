/* Weighted rendezvous hashing. */
#pragma once

#include <stdint.h>

/* The member with the highest score owns the key, and the next takes over if that one leaves. A
 * member wins a share of the keys in proportion to its weight, which is above 0. */
double rendezvous_score(uint64_t key_hash, uint64_t member_hash, double weight);
