#include "icp/routing/rendezvous.h"

#include <math.h>

#define XXH_INLINE_ALL
#include <xxhash.h>

double rendezvous_score(uint64_t key_hash, uint64_t member_hash, double weight)
{
    /* In one byte order, so that hosts of different kinds agree. */
    XXH64_canonical_t key;
    XXH64_canonicalFromHash(&key, key_hash);
    uint64_t draw = XXH64(&key, sizeof key, member_hash);
    double uniform = ((double)(draw >> 12) + 0.5) * 0x1p-52; /* neither 0 nor 1 */
    return -weight / log(uniform);
}
