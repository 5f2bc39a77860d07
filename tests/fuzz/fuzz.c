#include "fuzz.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    fuzz((struct span){(const char *)data, size});
    return 0;
}

struct span draw_bytes(struct span *input, size_t count)
{
    struct span drawn = {input->at, MIN(count, input->len)};
    *input = span_skip(*input, count);
    return drawn;
}

uint64_t draw_number(struct span *input, size_t width)
{
    struct span bytes = draw_bytes(input, width);
    uint64_t number = 0;
    while (bytes.len > 0)
        number = number << 8 | (uint8_t)bytes.at[--bytes.len];
    return number;
}

struct span exact_copy(struct span span)
{
    if (span.len == 0)
        return (struct span){0};
    return (struct span){memcpy(must_alloc(span.len), span.at, span.len), span.len};
}

void exact_free(struct span copy)
{
    free((void *)copy.at);
}

bool lies_within(struct span part, struct span whole)
{
    uintptr_t offset = (uintptr_t)part.at - (uintptr_t)whole.at;
    return part.len == 0 || (offset <= whole.len && part.len <= whole.len - offset);
}
