#include <immintrin.h>

#include "lib/field/gf.h"

static inline __m256i load(const uint8_t *bytes)
{
    return _mm256_loadu_si256((const __m256i *)bytes);
}

/* Multiplication is linear, so each nibble is looked up alone. */
static inline __m256i scaled(__m256i elements, __m256i low_table, __m256i high_table)
{
    const __m256i nibble = _mm256_set1_epi8(15);
    return _mm256_shuffle_epi8(low_table, elements & nibble) ^
           _mm256_shuffle_epi8(high_table, _mm256_srli_epi16(elements, 4) & nibble);
}

void gf_add_scaled_avx2(const gf_multiples *scale, uint8_t *out, const uint8_t *in, size_t count)
{
    const __m256i low = _mm256_broadcastsi128_si256(_mm_loadu_si128((const __m128i *)scale->of));
    const __m256i high =
        _mm256_broadcastsi128_si256(_mm_loadu_si128((const __m128i *)scale->of_high_nibble));

    /* The last vector may overlap the one before, so it is computed from the untouched output. */
    const size_t last = count - 32;
    const __m256i tail = load(out + last) ^ scaled(load(in + last), low, high);
    for (size_t i = 0; i < last; i += 32)
        _mm256_storeu_si256((__m256i *)(out + i), load(out + i) ^ scaled(load(in + i), low, high));
    _mm256_storeu_si256((__m256i *)(out + last), tail);
}
