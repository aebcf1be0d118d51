/* The portable kernel, and the choice among kernels. */
#include "lib/hash/carryless.h"

#include "lib/base/cpu.h"

typedef uint64_t lanes;
typedef struct {
    lanes first, second;
} products;

/*
 * Integer multiplication, with no tables. Each operand is dealt into four combs with a tooth every
 * fourth bit, so that carries fall in the gaps. A gap holds a sum of 15 bits but not of 16, which
 * is why the lowest four bits of w are multiplied apart.
 */
static inline products multiply(lanes a, lanes w)
{
    const uint64_t comb = UINT64_C(0x1111111111111111);
    const uint64_t w_low = w & 15, w_high = w ^ w_low;
    __uint128_t product = 0;
#pragma GCC unroll 4
    for (unsigned tooth = 0; tooth < 4; tooth++) {
        __uint128_t sum = 0;
#pragma GCC unroll 4
        for (unsigned i = 0; i < 4; i++)
            sum ^= (__uint128_t)(a & comb << i) * (w_high & comb << (tooth - i) % 4);
        product ^= sum & ((__uint128_t)comb << 64 | comb) << tooth;
        product ^= (__uint128_t)(a & comb << tooth) * w_low;
    }
    return (products){(uint64_t)product, (uint64_t)(product >> 64)};
}

static inline lanes low_halves(products value)
{
    return value.first;
}

static inline lanes high_halves(products value)
{
    return value.second;
}

#define KERNEL_NAME carryless_portable
#include "lib/hash/carryless_body.h"

uint64_t carryless_field_product(uint64_t a, uint64_t b)
{
    return reduce(multiply(a, b));
}

const carryless_kernel *carryless_kernel_best(void)
{
#if defined(__x86_64__)
    if (cpu_has(CPU_VPCLMUL))
        return &carryless_vpclmul;
    if (cpu_has(CPU_CLMUL))
        return &carryless_clmul;
#elif defined(__aarch64__)
    if (cpu_has(CPU_PMULL))
        return &carryless_pmull;
#endif
    return &carryless_portable;
}
