#include "base/digest.h"

#include "base/text.h"

#include <endian.h>
#include <openssl/sha.h>

void digest_of_parts(const struct span *parts, size_t part_count, uint8_t digest[DIGEST_SIZE])
{
    struct text joined = {0};
    for (size_t i = 0; i < part_count; i++) {
        uint64_t length = htole64(parts[i].len);
        text_add(&joined, (struct span){(const char *)&length, sizeof length});
        text_add(&joined, parts[i]);
    }
    SHA256((const unsigned char *)joined.at, joined.len, digest);
    text_free(&joined);
}
