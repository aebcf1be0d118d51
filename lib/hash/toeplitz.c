#include "lib/hash/toeplitz.h"

#include "lib/base/bitvec.h"
#include "lib/base/error.h"
#include "lib/hash/toeplitz_product.h"

/* With a side this short, multiplying word by word costs less than transforming. */
enum {
    DIRECT_MAX_BITS = 3072
};

size_t toeplitz_seed_bits(size_t in_bits)
{
    return in_bits > 0 ? in_bits - 1 : 0;
}

void toeplitz_hash(uint64_t *out, size_t out_bits, const uint64_t *in, size_t in_bits,
                   const uint64_t *seed, workers *pool)
{
    REQUIRE(out_bits <= in_bits);
    if (out_bits == 0)
        return;
    const toeplitz_product product = {
        .rows = out_bits,
        .columns = in_bits - out_bits,
        .in = in,
        .seed = seed,
        .kernel = carryless_kernel_best(),
    };
    const size_t out_words = words_for_bits(out_bits);
    for (size_t i = 0; i < out_words; i++)
        out[i] = in[i];
    if (smaller(product.rows, product.columns) > DIRECT_MAX_BITS)
        toeplitz_add_by_transform(out, &product, pool);
    else if (product.columns > 0)
        toeplitz_add_directly(out, &product);
    out[out_words - 1] &= UINT64_MAX >> (64 * out_words - out_bits);
}
