#include <immintrin.h>
#include <stddef.h>
#include <stdint.h>

enum {
    LANES = 8
};
typedef float lanes __attribute__((vector_size(4 * LANES)));
typedef int32_t int_lanes __attribute__((vector_size(4 * LANES)));

static inline lanes lanes_max(lanes a, lanes b)
{
    return _mm256_max_ps(a, b);
}

static inline int_lanes lanes_widen(const uint8_t *bytes)
{
    return (int_lanes)_mm256_cvtepu8_epi32(_mm_loadl_epi64((const __m128i *)bytes));
}

static inline void lanes_narrow(uint8_t *bytes, int_lanes values)
{
    const __m128i shorts = _mm_packus_epi32(_mm256_castsi256_si128((__m256i)values),
                                            _mm256_extracti128_si256((__m256i)values, 1));
    _mm_storel_epi64((__m128i *)bytes, _mm_packus_epi16(shorts, shorts));
}

static inline lanes lanes_look_up(const float *table, size_t entries, int_lanes index)
{
    if (entries > LANES)
        return _mm256_i32gather_ps(table, (__m256i)index, sizeof *table);
    const int_lanes present = (int_lanes){0, 1, 2, 3, 4, 5, 6, 7} < (int32_t)entries;
    return _mm256_permutevar8x32_ps(_mm256_maskload_ps(table, (__m256i)present), (__m256i)index);
}

#include "bob/decoder/gf_kernel_body.h"

const gf_kernel gf_kernel_avx2 = {load_priors, update_layer, decide};
