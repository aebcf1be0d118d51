/* For x86 processors whose carry-less multiply is 128 bits wide. */
#include <immintrin.h>
#include <stdint.h>

typedef uint64_t lanes __attribute__((vector_size(16)));
typedef struct {
    lanes first, second; /* of the even lanes, and of the odd ones */
} products;

static inline products multiply(lanes a, lanes w)
{
    return (products){(lanes)_mm_clmulepi64_si128((__m128i)a, (__m128i)w, 0),
                      (lanes)_mm_clmulepi64_si128((__m128i)a, (__m128i)w, 1)};
}

static inline lanes low_halves(products value)
{
    return (lanes)_mm_unpacklo_epi64((__m128i)value.first, (__m128i)value.second);
}

static inline lanes high_halves(products value)
{
    return (lanes)_mm_unpackhi_epi64((__m128i)value.first, (__m128i)value.second);
}

#define KERNEL_NAME carryless_clmul
#include "lib/hash/carryless_body.h"
