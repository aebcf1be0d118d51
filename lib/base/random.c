#include "lib/base/random.h"

#include <openssl/rand.h>

#include "lib/base/error.h"

void random_bytes(void *out, size_t bytes)
{
    REQUIRE(RAND_bytes_ex(NULL, out, bytes, 0) == 1);
}

uint64_t random_u64(void)
{
    uint64_t value = 0;
    random_bytes(&value, sizeof value);
    return value;
}

bool random_fill(const randomness *source, void *out, size_t bytes)
{
    if (source->fill != NULL)
        return source->fill(source->context, out, bytes);
    random_bytes(out, bytes);
    return true;
}
