#include "proxy/fetch/widening.h"

#include "proxy/storage/object.h"

static struct range_spec to_whole_slices(struct range_spec spec)
{
    if (!spec.suffix) {
        spec.first -= spec.first % SLICE_SIZE;
        if (spec.last != RANGE_OPEN)
            spec.last |= SLICE_SIZE - 1;
    } else if (spec.first > 0 && spec.first < INT64_MAX - SLICE_SIZE) {
        /* Wherever the end is, this much more reaches back to a slice's start. */
        spec.first += SLICE_SIZE - 1;
    }
    return spec;
}

/* False if a range counts from the end, or they lie too far apart. */
static bool enclose(const struct range_spec *specs, size_t count, struct range_spec *hull)
{
    uint64_t last_start = 0;
    *hull = specs[0];
    for (size_t i = 0; i < count; i++) {
        if (specs[i].suffix)
            return false;
        hull->first = MIN(hull->first, specs[i].first);
        hull->last = MAX(hull->last, specs[i].last);
        last_start = MAX(last_start, specs[i].first);
    }
    return last_start - hull->first <= MAX_BRIDGED_BYTES;
}

bool widen_ranges(const struct range_spec *specs, size_t count, struct range_spec *wide)
{
    if (count == 0)
        return false;
    struct range_spec hull;
    bool is_enclosed = enclose(specs, count, &hull);
    *wide = to_whole_slices(is_enclosed ? hull : specs[0]);
    return is_enclosed || count <= 2;
}
