#include <immintrin.h>

#include "lib/base/bitvec.h"

static inline uint64_t extract(uint64_t word, uint64_t mask)
{
    return _pext_u64(word, mask);
}

#include "lib/base/bitvec_body.h"

size_t bit_select_ones_avx2(const uint64_t *words, size_t count)
{
    return count_ones(words, count);
}

void bit_select_avx2(uint64_t *out, const uint64_t *in, const uint64_t *mask, uint64_t flip,
                     size_t count)
{
    select_words(out, in, mask, flip, count);
}

/* Narrowing with saturation keeps each sign, but interleaves the two vectors' halves. */
static uint64_t signs_of_32(const uint16_t *symbols, __m128i to_sign)
{
    const __m256i low = _mm256_sll_epi16(_mm256_loadu_si256((const __m256i *)symbols), to_sign);
    const __m256i high =
        _mm256_sll_epi16(_mm256_loadu_si256((const __m256i *)(symbols + 16)), to_sign);
    const __m256i bytes = _mm256_permute4x64_epi64(_mm256_packs_epi16(low, high), 0xd8);
    return (uint32_t)_mm256_movemask_epi8(bytes);
}

void bitplane_pack_avx2(uint64_t *words, const uint16_t *symbols, size_t count, unsigned level)
{
    const __m128i to_sign = _mm_cvtsi32_si128(15 - (int)level);
    for (size_t w = 0; w < count; w++, symbols += 64)
        words[w] = signs_of_32(symbols, to_sign) | signs_of_32(symbols + 32, to_sign) << 32;
}
