#include <immintrin.h>
#include <stddef.h>
#include <stdint.h>

enum {
    LANES = 16
};
typedef int16_t levels __attribute__((vector_size(2 * LANES)));
typedef float floats __attribute__((vector_size(2 * LANES)));
typedef uint32_t words __attribute__((vector_size(2 * LANES)));

static inline levels levels_max(levels a, levels b)
{
    return (levels)_mm256_max_epi16((__m256i)a, (__m256i)b);
}

static inline levels levels_widen(const uint8_t *bytes)
{
    return (levels)_mm256_cvtepu8_epi16(_mm_loadu_si128((const __m128i *)bytes));
}

static inline void levels_narrow(uint8_t *bytes, levels values)
{
    _mm_storeu_si128((__m128i *)bytes,
                     _mm_packus_epi16(_mm256_castsi256_si128((__m256i)values),
                                      _mm256_extracti128_si256((__m256i)values, 1)));
}

static inline levels levels_join(floats even, floats odd)
{
    return (levels)_mm256_blend_epi16((__m256i)((words)even >> 16), (__m256i)odd, 0xaa);
}

static inline floats floats_look_up(const float *table, size_t entries, words index)
{
    if (entries > 8)
        return _mm256_i32gather_ps(table, (__m256i)index, sizeof *table);
    const __m256i present = (__m256i)((words){0, 1, 2, 3, 4, 5, 6, 7} < (uint32_t)entries);
    return _mm256_permutevar8x32_ps(_mm256_maskload_ps(table, present), (__m256i)index);
}

#include "lib/schemes/blockmds/gf_kernel_body.h"

const gf_kernel gf_kernel_avx2 = {load_priors, update_layer, decide, weigh};
