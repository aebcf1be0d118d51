/* The portable kernel. Each loop over a word is written for the compiler to vectorise. */
#include "lib/schemes/tree/bob_kernel.h"

#include <string.h>

#include "lib/base/cpu.h"

static inline int16_t lower(int16_t a, int16_t b)
{
    return (int16_t)(a < b ? a : b);
}

static inline int16_t higher(int16_t a, int16_t b)
{
    return (int16_t)(a > b ? a : b);
}

static inline int16_t magnitude(belief x)
{
    return higher(x, (int16_t)-x);
}

static inline uint16_t high_product(uint16_t a, uint16_t b)
{
    return (uint16_t)((uint32_t)a * b >> 16);
}

/* log2(1 + 2^-x), in 64ths of a belief's unit. */
static inline uint16_t bend(int16_t x)
{
    const uint16_t rest = (uint16_t)((BELIEF_BEND - lower(x, BELIEF_BEND)) << 6);
    const uint16_t square = high_product(rest, rest);
    return high_product(square, square);
}

/* All ones for each bit from `first` on that is set. */
static inline void masks_of(int16_t *restrict masks, const uint64_t *bits, size_t first)
{
    static const uint16_t lane[BELIEF_LANES] = {1 << 0,  1 << 1,  1 << 2,  1 << 3, 1 << 4,  1 << 5,
                                                1 << 6,  1 << 7,  1 << 8,  1 << 9, 1 << 10, 1 << 11,
                                                1 << 12, 1 << 13, 1 << 14, 1 << 15};
    const uint16_t sixteen = (uint16_t)(bits[first / 64] >> first % 64);
    for (size_t i = 0; i < BELIEF_LANES; i++)
        masks[i] = (int16_t)((sixteen & lane[i]) != 0 ? -1 : 0);
}

static void from_bits(belief *restrict out, const uint64_t *restrict bits, size_t words,
                      belief zero, belief one)
{
    for (size_t first = 0; first < 64 * words; first += BELIEF_LANES, out += BELIEF_LANES) {
        masks_of(out, bits, first);
        for (size_t i = 0; i < BELIEF_LANES; i++)
            out[i] = (belief)(zero ^ (out[i] & (zero ^ one)));
    }
}

static void left(belief *restrict out, const belief *restrict a, const belief *restrict b,
                 size_t count)
{
    for (size_t i = 0; i < count / BELIEF_LANES * BELIEF_LANES; i++) {
        const int16_t x = magnitude(a[i]), y = magnitude(b[i]), least = lower(x, y);
        const uint16_t drop =
            (uint16_t)(bend((int16_t)(higher(x, y) - least)) - bend((int16_t)(x + y)) + 32) >> 6;
        const int16_t strength = higher((int16_t)(least - drop), 0);
        out[i] = (belief)((a[i] ^ b[i]) < 0 ? -strength : strength);
    }
}

static void right(belief *restrict out, const belief *restrict a, const belief *restrict b,
                  const uint64_t *restrict sums, size_t count)
{
    for (size_t first = 0; first < count; first += BELIEF_LANES) {
        int16_t masks[BELIEF_LANES];
        masks_of(masks, sums, first);
        for (size_t i = 0; i < BELIEF_LANES; i++) {
            const int16_t sum = (int16_t)(b[first + i] + ((a[first + i] ^ masks[i]) - masks[i]));
            out[first + i] = higher(lower(sum, BELIEF_CERTAIN), -BELIEF_CERTAIN);
        }
    }
}

static int32_t surprise(const belief *restrict in, const uint64_t *restrict bits, size_t count)
{
    int32_t sum = 0;
    for (size_t first = 0; first < count; first += BELIEF_LANES, in += BELIEF_LANES) {
        int16_t masks[BELIEF_LANES];
        masks_of(masks, bits, first);
        const int16_t lanes =
            (int16_t)(count - first < BELIEF_LANES ? count - first : BELIEF_LANES);
        for (size_t i = 0; i < BELIEF_LANES; i++) {
            const int16_t against = higher((int16_t)(masks[i] - (in[i] ^ masks[i])), 0);
            const int16_t term = (int16_t)(against + ((bend(magnitude(in[i])) + 32) >> 6));
            sum += (int16_t)((int16_t)i < lanes ? term : 0);
        }
    }
    return sum;
}

static void decide(uint64_t *restrict bits, uint16_t *restrict weakest, const belief *restrict in,
                   size_t words)
{
    for (size_t w = 0; w < words; w++, in += 64) {
        int16_t least = BELIEF_CERTAIN;
        for (size_t i = 0; i < 64; i++)
            least = lower(least, magnitude(in[i]));
        weakest[w] = (uint16_t)least;
        bits[w] = 0;
        for (size_t i = 0; i < 64; i += 4) {
            uint64_t four;
            memcpy(&four, in + i, sizeof four);
            /* The product gathers the four sign bits at its top. */
            bits[w] |= (four & UINT64_C(0x8000800080008000)) * UINT64_C(0x200040008001) >> 60 << i;
        }
    }
}

static void to_priors(int8_t *restrict out, const belief *restrict in, size_t count)
{
    for (size_t i = 0; i < count / 32 * 32; i++) {
        const int16_t x = magnitude(in[i]);
        const int16_t gain =
            lower((int16_t)high_product((uint16_t)x, PRIOR_GAIN), PRIOR_MOST_GAINED);
        const int16_t prior =
            lower((int16_t)((x + gain + (1 << PRIOR_SHIFT) / 2) >> PRIOR_SHIFT), PRIOR_STRONGEST);
        out[i] = (int8_t)(in[i] < 0 ? -prior : prior);
    }
}

const belief_kernel belief_kernel_portable = {from_bits, left, right, surprise, decide, to_priors};

const belief_kernel *belief_kernel_fastest(void)
{
#ifdef __x86_64__
    if (cpu_has(CPU_AVX2))
        return &belief_kernel_avx2;
#endif
    return &belief_kernel_portable;
}
