/* The kernel of binary_kernel.c on 32 lanes, with its corrections as byte shuffles. */
#include "bob/decoder/binary_kernel.h"

#include <immintrin.h>
#include <string.h>

#define TABLE(f, from)                                                                             \
    _mm256_broadcastsi128_si256(_mm_setr_epi8(                                                     \
        (char)f((from) + 0), (char)f((from) + 1), (char)f((from) + 2), (char)f((from) + 3),        \
        (char)f((from) + 4), (char)f((from) + 5), (char)f((from) + 6), (char)f((from) + 7),        \
        (char)f((from) + 8), (char)f((from) + 9), (char)f((from) + 10), (char)f((from) + 11),      \
        (char)f((from) + 12), (char)f((from) + 13), (char)f((from) + 14), (char)f((from) + 15)))

enum {
    LOWEST_OUTPUT_LEVEL = -8
};

static inline __m256i splat(int value)
{
    return _mm256_set1_epi8((char)value);
}

static inline __m256i load(const void *from)
{
    return _mm256_loadu_si256(from);
}

/* Gives zero for an index past the table. */
static inline __m256i look_up(__m256i table, __m256i index)
{
    return _mm256_shuffle_epi8(table, _mm256_adds_epu8(index, splat(LEVEL_ZERO)));
}

static inline __m256i join(__m256i a, __m256i b)
{
    const __m256i low = _mm256_min_epu8(a, b);
    const __m256i gap = _mm256_sub_epi8(_mm256_max_epu8(a, b), low);
    return _mm256_sub_epi8(low, look_up(TABLE(joining_drop, 0), gap));
}

static inline __m256i level_of(__m256i input)
{
    const __m256i raised = _mm256_add_epi8(_mm256_abs_epi8(input), splat(LEVEL_ZERO));
    return _mm256_sub_epi8(raised, _mm256_shuffle_epi8(TABLE(weak_input_drop, 0), raised));
}

/* An index past the table wraps around, to an entry that is less than its level. */
static inline __m256i magnitude_of(__m256i level)
{
    const __m256i index = _mm256_sub_epi8(level, splat(LOWEST_OUTPUT_LEVEL));
    return _mm256_max_epi8(level,
                           _mm256_shuffle_epi8(TABLE(weak_output, LOWEST_OUTPUT_LEVEL), index));
}

static inline __m256i spread_bits(const uint8_t *bits)
{
    int32_t word;
    memcpy(&word, bits, sizeof word);
    const __m256i byte_of_lane =
        _mm256_setr_epi64x(0, 0x0101010101010101, 0x0202020202020202, 0x0303030303030303);
    const __m256i bit_of_lane = _mm256_set1_epi64x((long long)0x8040201008040201);
    const __m256i bytes = _mm256_shuffle_epi8(_mm256_set1_epi32(word), byte_of_lane);
    return _mm256_cmpeq_epi8(_mm256_and_si256(bytes, bit_of_lane), bit_of_lane);
}

static inline uint32_t update_lanes(const binary_row *row, uint32_t first)
{
    const size_t degree = row->degree;
    __m256i *inputs = row->scratch, *levels = inputs + degree, *tree = levels + degree;
    __m256i *messages = (__m256i *)(row->messages + first * degree);

    __m256i signs = spread_bits(row->syndrome + first / 8), lowest = splat(UINT8_MAX);
    for (uint32_t e = 0; e < degree; e++) {
        const __m256i input = _mm256_subs_epi8(load(binary_lanes(row, e, first)), messages[e]);
        const __m256i level = level_of(input);
        inputs[e] = input;
        levels[e] = level;
        tree[e] = _mm256_max_epu8(lowest, level);
        lowest = _mm256_min_epu8(lowest, level);
        signs = _mm256_xor_si256(signs, input);
    }

    for (size_t i = 0; i + 2 < degree; i++)
        tree[degree + i] = join(tree[2 * i + 1], tree[2 * i + 2]);
    const __m256i others = _mm256_min_epu8(tree[2 * degree - 3], splat(LEVEL_ZERO + MESSAGE_LIMIT));
    const __m256i all = join(others, lowest);
    const __m256i signed_others = _mm256_sub_epi8(others, splat(LEVEL_ZERO));
    const __m256i signed_all = _mm256_sub_epi8(all, splat(LEVEL_ZERO));

    for (uint32_t e = 0; e < degree; e++) {
        const __m256i input = inputs[e], level = levels[e];
        const __m256i rise = look_up(TABLE(leaving_rise, 0), _mm256_sub_epi8(level, all));
        const __m256i rest = _mm256_blendv_epi8(_mm256_add_epi8(signed_all, rise), signed_others,
                                                _mm256_cmpeq_epi8(level, lowest));
        const __m256i sign = _mm256_or_si256(_mm256_xor_si256(input, signs), splat(1));
        const __m256i belief = _mm256_adds_epi8(input, _mm256_sign_epi8(magnitude_of(rest), sign));
        _mm256_storeu_si256((__m256i *)binary_lanes(row, e, first), belief);
        messages[e] = _mm256_sub_epi8(belief, input);
    }
    return (uint32_t)__builtin_popcount((uint32_t)_mm256_movemask_epi8(signs));
}

static uint32_t update(const binary_row *shared)
{
    /* A copy, which the compiler knows that no store of beliefs can change. */
    const binary_row row = *shared;
    uint32_t disagreeing = 0;
    for (uint32_t first = 0; first < row.lift; first += BINARY_LANES)
        disagreeing += update_lanes(&row, first);

    const __m256i lane = _mm256_setr_epi64x(0x0706050403020100, 0x0f0e0d0c0b0a0908,
                                            0x1716151413121110, 0x1f1e1d1c1b1a1918);
    for (uint32_t e = 0; e < row.degree; e++) {
        __m256i *head = (__m256i *)binary_column(&row, e), *tail = head + row.lift / BINARY_LANES;
        const __m256i split = splat((int)(row.edges[e].shift % BINARY_LANES));
        *head = *tail = _mm256_blendv_epi8(*head, *tail, _mm256_cmpgt_epi8(split, lane));
    }
    return disagreeing;
}

static void decide(const int8_t *beliefs, size_t count, uint8_t *bits)
{
    for (size_t i = 0; i < count; i += BINARY_LANES) {
        const int signs = _mm256_movemask_epi8(load(beliefs + i));
        memcpy(bits + i / 8, &signs, sizeof signs);
    }
}

const binary_kernel binary_kernel_avx2 = {update, decide};
