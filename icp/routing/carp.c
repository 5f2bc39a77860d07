#include "icp/routing/carp.h"

#include <math.h>

static uint32_t rotate_left(uint32_t value, unsigned bits)
{
    return value << bits | value >> (32 - bits);
}

static uint32_t scramble(uint32_t hash)
{
    return rotate_left(hash + hash * 0x62531965U, 21);
}

uint32_t carp_url_hash(struct span url)
{
    uint32_t hash = 0;
    for (size_t i = 0; i < url.len; i++)
        hash += rotate_left(hash, 19) + (unsigned char)url.at[i];
    return hash;
}

uint32_t carp_member_hash(struct span name)
{
    return scramble(carp_url_hash(name));
}

double carp_score(uint32_t url_hash, uint32_t member_hash, double multiplier)
{
    return scramble(url_hash ^ member_hash) * multiplier;
}

void carp_multipliers(const double *shares, size_t count, double *multipliers)
{
    double product = 1;
    for (size_t i = 0; i < count; i++) {
        double left = (double)(count - i);
        double step = shares[i] - (i ? shares[i - 1] : 0);
        double carried = i ? pow(multipliers[i - 1], left) : 0;
        multipliers[i] = pow(left * step / product + carried, 1 / left);
        product *= multipliers[i];
    }
}
