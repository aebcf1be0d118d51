/* A seeded generator (xoshiro256**) for public choices and simulations. Never for secrets. */
#ifndef QKDRECON_LIB_BASE_PRNG_H
#define QKDRECON_LIB_BASE_PRNG_H

#include <stdint.h>

typedef struct {
    uint64_t state[4];
} prng;

/* Different strands of one seed are unrelated, so that work can be split among threads. */
prng prng_seeded(uint64_t seed, uint64_t strand);

static inline uint64_t prng_rotate(uint64_t value, unsigned by)
{
    return value << by | value >> (64 - by);
}

static inline uint64_t prng_next(prng *generator)
{
    uint64_t *s = generator->state;
    const uint64_t result = prng_rotate(s[1] * 5, 7) * 9;
    const uint64_t shifted = s[1] << 17;
    s[2] ^= s[0];
    s[3] ^= s[1];
    s[1] ^= s[2];
    s[0] ^= s[3];
    s[2] ^= shifted;
    s[3] = prng_rotate(s[3], 45);
    return result;
}

/* In [0, bound), with a bias below 2^-32. */
static inline uint32_t prng_below(prng *generator, uint32_t bound)
{
    return (uint32_t)(((__uint128_t)prng_next(generator) * bound) >> 64);
}

/* In [0, 1). */
static inline double prng_unit(prng *generator)
{
    return (double)(prng_next(generator) >> 11) * 0x1p-53;
}

#endif
