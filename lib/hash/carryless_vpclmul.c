/* Four carry-less products in two instructions. */
#include <immintrin.h>
#include <stdint.h>

typedef uint64_t lanes __attribute__((vector_size(32)));
typedef struct {
    lanes first, second; /* of the even lanes, and of the odd ones */
} products;

static inline products multiply(lanes a, lanes w)
{
    return (products){(lanes)_mm256_clmulepi64_epi128((__m256i)a, (__m256i)w, 0),
                      (lanes)_mm256_clmulepi64_epi128((__m256i)a, (__m256i)w, 1)};
}

static inline lanes low_halves(products value)
{
    return (lanes)_mm256_unpacklo_epi64((__m256i)value.first, (__m256i)value.second);
}

static inline lanes high_halves(products value)
{
    return (lanes)_mm256_unpackhi_epi64((__m256i)value.first, (__m256i)value.second);
}

#define KERNEL_NAME carryless_vpclmul
#include "lib/hash/carryless_body.h"
