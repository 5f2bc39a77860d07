#include "base/random.h"

#include "base/log.h"

#include <openssl/rand.h>
#include <stdlib.h>

void random_fill(void *bytes, size_t count)
{
    if (RAND_bytes_ex(NULL, bytes, count, 0) != 1) {
        log_error("libcrypto has no random numbers to give");
        abort();
    }
}

uint64_t random_number(void)
{
    uint64_t number;
    random_fill(&number, sizeof number);
    return number;
}
