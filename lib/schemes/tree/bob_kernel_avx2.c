/* The kernel of bob_kernel.c on 16 lanes. */
#include "lib/schemes/tree/bob_kernel.h"

#include <immintrin.h>
#include <string.h>

static inline __m256i splat(int value)
{
    return _mm256_set1_epi16((short)value);
}

static inline __m256i load(const void *from)
{
    return _mm256_loadu_si256(from);
}

static inline void store(void *to, __m256i value)
{
    _mm256_storeu_si256(to, value);
}

static inline __m256i bend(__m256i x)
{
    const __m256i rest = _mm256_slli_epi16(_mm256_subs_epu16(splat(BELIEF_BEND), x), 6);
    const __m256i square = _mm256_mulhi_epu16(rest, rest);
    return _mm256_mulhi_epu16(square, square);
}

/* All ones for each of the 16 bits from `first` on that is set. */
static inline __m256i masks_of(const uint64_t *bits, size_t first)
{
    const __m256i lane = _mm256_setr_epi64x(0x0008000400020001, 0x0080004000200010,
                                            0x0800040002000100, (long long)0x8000400020001000);
    int16_t sixteen;
    memcpy(&sixteen, (const char *)bits + first / 8, sizeof sixteen);
    return _mm256_cmpeq_epi16(_mm256_and_si256(splat(sixteen), lane), lane);
}

/* Two vectors as bytes, in their order. */
static inline __m256i narrow(__m256i low, __m256i high)
{
    return _mm256_permute4x64_epi64(_mm256_packs_epi16(low, high), 0xd8);
}

static void from_bits(belief *out, const uint64_t *bits, size_t words, belief zero, belief one)
{
#pragma GCC unroll 4
    for (size_t i = 0; i < 64 * words; i += BELIEF_LANES)
        store(out + i, _mm256_xor_si256(splat(zero),
                                        _mm256_and_si256(masks_of(bits, i), splat(zero ^ one))));
}

static void left(belief *out, const belief *a, const belief *b, size_t count)
{
#pragma GCC unroll 2
    for (size_t i = 0; i < count; i += BELIEF_LANES) {
        const __m256i one = load(a + i), other = load(b + i);
        const __m256i x = _mm256_abs_epi16(one), y = _mm256_abs_epi16(other);
        const __m256i bends = _mm256_sub_epi16(bend(_mm256_abs_epi16(_mm256_sub_epi16(x, y))),
                                               bend(_mm256_add_epi16(x, y)));
        const __m256i drop = _mm256_mulhrs_epi16(bends, splat(1 << (15 - 6)));
        const __m256i strength = _mm256_subs_epu16(_mm256_min_epi16(x, y), drop);
        store(out + i, _mm256_sign_epi16(_mm256_sign_epi16(strength, one), other));
    }
}

static void right(belief *out, const belief *a, const belief *b, const uint64_t *sums, size_t count)
{
#pragma GCC unroll 2
    for (size_t i = 0; i < count; i += BELIEF_LANES) {
        const __m256i sign = _mm256_or_si256(masks_of(sums, i), splat(1));
        const __m256i sum = _mm256_add_epi16(load(b + i), _mm256_sign_epi16(load(a + i), sign));
        store(out + i, _mm256_max_epi16(_mm256_min_epi16(sum, splat(BELIEF_CERTAIN)),
                                        splat(-BELIEF_CERTAIN)));
    }
}

static int32_t surprise(const belief *in, const uint64_t *bits, size_t count)
{
    const __m256i lane = _mm256_setr_epi16(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
    __m256i sums = _mm256_setzero_si256();
    for (size_t i = 0; i < count; i += BELIEF_LANES) {
        const __m256i x = load(in + i), masks = masks_of(bits, i);
        const __m256i against = _mm256_max_epi16(
            _mm256_sub_epi16(masks, _mm256_xor_si256(x, masks)), _mm256_setzero_si256());
        __m256i prices = _mm256_add_epi16(
            against, _mm256_mulhrs_epi16(bend(_mm256_abs_epi16(x)), splat(1 << (15 - 6))));
        if (count - i < BELIEF_LANES)
            prices = _mm256_and_si256(prices, _mm256_cmpgt_epi16(splat((int)(count - i)), lane));
        sums = _mm256_add_epi32(sums, _mm256_madd_epi16(prices, splat(1)));
    }
    __m128i half = _mm_add_epi32(_mm256_castsi256_si128(sums), _mm256_extracti128_si256(sums, 1));
    half = _mm_add_epi32(half, _mm_unpackhi_epi64(half, half));
    return _mm_cvtsi128_si32(half) + _mm_extract_epi32(half, 1);
}

static void decide(uint64_t *bits, uint16_t *weakest, const belief *in, size_t words)
{
    for (size_t w = 0; w < words; w++) {
        __m256i least = splat(BELIEF_CERTAIN);
        uint64_t signs = 0;
#pragma GCC unroll 2
        for (size_t i = 0; i < 64; i += (size_t)2 * BELIEF_LANES) {
            const __m256i low = load(in + 64 * w + i), high = load(in + 64 * w + i + BELIEF_LANES);
            least = _mm256_min_epi16(
                least, _mm256_min_epi16(_mm256_abs_epi16(low), _mm256_abs_epi16(high)));
            signs |= (uint64_t)(uint32_t)_mm256_movemask_epi8(narrow(low, high)) << i;
        }
        const __m128i half =
            _mm_min_epi16(_mm256_castsi256_si128(least), _mm256_extracti128_si256(least, 1));
        weakest[w] = (uint16_t)_mm_cvtsi128_si32(_mm_minpos_epu16(half));
        bits[w] = signs;
    }
}

static inline __m256i prior_of(__m256i x)
{
    const __m256i plain = _mm256_abs_epi16(x);
    const __m256i gain =
        _mm256_min_epi16(_mm256_mulhi_epu16(plain, splat(PRIOR_GAIN)), splat(PRIOR_MOST_GAINED));
    const __m256i prior =
        _mm256_mulhrs_epi16(_mm256_add_epi16(plain, gain), splat(1 << (15 - PRIOR_SHIFT)));
    return _mm256_sign_epi16(_mm256_min_epi16(prior, splat(PRIOR_STRONGEST)), x);
}

static void to_priors(int8_t *out, const belief *in, size_t count)
{
    for (size_t i = 0; i < count; i += (size_t)2 * BELIEF_LANES)
        store(out + i, narrow(prior_of(load(in + i)), prior_of(load(in + i + BELIEF_LANES))));
}

const belief_kernel belief_kernel_avx2 = {from_bits, left, right, surprise, decide, to_priors};
