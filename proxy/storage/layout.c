#include "proxy/storage/layout.h"

#include <endian.h>

_Static_assert(sizeof(struct layout) == LAYOUT_SIZE, "the stored layout has no padding");

struct layout layout_of(const struct object *object)
{
    return (struct layout){object->parts.version, object->parts.length};
}

bool layout_equal(const struct layout *a, const struct layout *b)
{
    return a->length == b->length && version_equal(&a->version, &b->version);
}

void layout_encode(const struct layout *layout, struct text *out)
{
    struct layout stored = {layout->version, htole64(layout->length)};
    text_add(out, (struct span){(const char *)&stored, sizeof stored});
}

bool layout_decode(struct span *input, struct layout *layout)
{
    if (input->len < sizeof *layout)
        return false;
    memcpy(layout, input->at, sizeof *layout);
    layout->length = le64toh(layout->length);
    *input = span_skip(*input, sizeof *layout);
    return layout->length > SLICE_SIZE && layout->length <= INT64_MAX;
}
