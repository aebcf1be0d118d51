/* The kernel of binary_kernel.c on 32 lanes, with its corrections as byte shuffles. */
#include "lib/schemes/adaptive/binary_kernel.h"

#include <immintrin.h>
#include <string.h>

#define TABLE(f, from)                                                                             \
    _mm256_broadcastsi128_si256(_mm_setr_epi8(                                                     \
        (char)f((from) + 0), (char)f((from) + 1), (char)f((from) + 2), (char)f((from) + 3),        \
        (char)f((from) + 4), (char)f((from) + 5), (char)f((from) + 6), (char)f((from) + 7),        \
        (char)f((from) + 8), (char)f((from) + 9), (char)f((from) + 10), (char)f((from) + 11),      \
        (char)f((from) + 12), (char)f((from) + 13), (char)f((from) + 14), (char)f((from) + 15)))

/* Two vectors of checks go side by side where the lift allows, to share the address work. */
enum {
    MAX_WIDTH = 2,
    PREFETCH_AHEAD = 128
};

#define INLINE static inline __attribute__((always_inline))
#define EACH_VECTOR _Pragma("GCC unroll 2") for (size_t v = 0; v < width; v++)

static inline __m256i splat(int value)
{
    return _mm256_set1_epi8((char)value);
}

static inline __m256i load(const void *from)
{
    return _mm256_loadu_si256(from);
}

static inline __m256i join(__m256i a, __m256i b)
{
    const __m256i low = _mm256_min_epu8(a, b);
    const __m256i gap = _mm256_sub_epi8(_mm256_max_epu8(a, b), low);
    const __m256i index = _mm256_adds_epu8(gap, splat(LEVEL_ZERO));
    return _mm256_sub_epi8(low, _mm256_shuffle_epi8(TABLE(joining_drop, 0), index));
}

static inline __m256i level_of(__m256i input)
{
    const __m256i raised = _mm256_add_epi8(_mm256_abs_epi8(input), splat(LEVEL_ZERO));
    return _mm256_sub_epi8(raised, _mm256_shuffle_epi8(TABLE(weak_input_drop, 0), raised));
}

/* An index past the table wraps around, to an entry that is less than its level. */
static inline __m256i magnitude_of(__m256i level)
{
    const __m256i index = _mm256_sub_epi8(level, splat(LEVEL_ZERO + LOWEST_LEVEL));
    return _mm256_max_epi8(_mm256_sub_epi8(level, splat(LEVEL_ZERO)),
                           _mm256_shuffle_epi8(TABLE(weak_output, LOWEST_LEVEL), index));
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

/* The checks from `first` on. Arrays hold `width` vectors for each edge. */
typedef struct {
    uint32_t first;
    __m256i *messages, *levels, *tree;
    __m256i signs[MAX_WIDTH], lowest[MAX_WIDTH];
    __m256i to_gap[MAX_WIDTH], weakest[MAX_WIDTH], strongest[MAX_WIDTH];
} group;

/* Returns the input's level. */
INLINE __m256i take_input(group *checks, const int8_t *beliefs, size_t slot, size_t v)
{
    const __m256i input =
        _mm256_subs_epi8(load(beliefs + v * BINARY_LANES), checks->messages[slot + v]);
    const __m256i level = level_of(input);
    checks->levels[slot + v] = level;
    checks->signs[v] = _mm256_xor_si256(checks->signs[v], input);
    return level;
}

/* Keeps the lowest level apart, and returns the one that has to join the others. */
INLINE __m256i displace(group *checks, __m256i level, size_t v)
{
    const __m256i loser = _mm256_max_epu8(checks->lowest[v], level);
    checks->lowest[v] = _mm256_min_epu8(checks->lowest[v], level);
    return loser;
}

INLINE void take_inputs(const binary_row *row, group *checks, size_t width)
{
    size_t e = 0;
    __m256i *leaf = checks->tree;
    for (; e + 1 < row->degree; e += 2, leaf += width) {
        const int8_t *one = binary_lanes(row, e, checks->first);
        const int8_t *other = binary_lanes(row, e + 1, checks->first);
        EACH_VECTOR
        {
            const __m256i a = take_input(checks, one, e * width, v);
            const __m256i b = take_input(checks, other, (e + 1) * width, v);
            leaf[v] = join(_mm256_max_epu8(a, b), displace(checks, _mm256_min_epu8(a, b), v));
        }
    }
    if (e < row->degree) {
        const int8_t *last = binary_lanes(row, e, checks->first);
        EACH_VECTOR
        {
            leaf[v] = displace(checks, take_input(checks, last, e * width, v), v);
        }
    }
}

INLINE void sum_up(const binary_row *row, group *checks, size_t width, __m256i *strength,
                   size_t *disagreeing)
{
    const __m256i *from = checks->tree;
    for (__m256i *to = checks->tree + (row->degree + 1) / 2 * width; from + width < to;
         to += width, from += 2 * width) {
        EACH_VECTOR
        {
            to[v] = join(from[v], from[width + v]);
        }
    }
    EACH_VECTOR
    {
        const __m256i zero = _mm256_setzero_si256();
        const __m256i others = _mm256_min_epu8(from[v], splat(LEVEL_ZERO + MESSAGE_LIMIT));
        const __m256i all =
            _mm256_max_epu8(join(others, checks->lowest[v]), splat(LEVEL_ZERO + LOWEST_LEVEL));
        checks->to_gap[v] = _mm256_sub_epi8(splat(LEVEL_ZERO), all);
        checks->weakest[v] = magnitude_of(all);
        checks->strongest[v] = magnitude_of(others);
        *strength = _mm256_add_epi64(*strength, _mm256_sad_epu8(checks->weakest[v], zero));
        *disagreeing +=
            (size_t)__builtin_popcount((uint32_t)_mm256_movemask_epi8(checks->signs[v]));
        checks->signs[v] =
            _mm256_xor_si256(_mm256_cmpgt_epi8(zero, checks->signs[v]), splat(SIGN_PLUS));
    }
}

INLINE void give_outputs(const binary_row *row, const group *checks, size_t width)
{
    for (size_t e = 0; e < row->degree; e++) {
        int8_t *beliefs = binary_lanes(row, e, checks->first);
        __builtin_prefetch(binary_lanes(row, e, checks->first + PREFETCH_AHEAD));
        EACH_VECTOR
        {
            const size_t slot = e * width + v;
            const __m256i belief = load(beliefs + v * BINARY_LANES), old = checks->messages[slot];
            const __m256i index = _mm256_add_epi8(checks->levels[slot], checks->to_gap[v]);
            const __m256i rise = _mm256_shuffle_epi8(TABLE(leaving_rise, 0), index);
            const __m256i magnitude =
                _mm256_min_epu8(_mm256_add_epi8(checks->weakest[v], rise), checks->strongest[v]);
            const __m256i sign = _mm256_xor_si256(_mm256_subs_epi8(belief, old), checks->signs[v]);
            const __m256i change = _mm256_sub_epi8(_mm256_sign_epi8(magnitude, sign), old);
            const __m256i changed = _mm256_adds_epi8(belief, change);
            _mm256_storeu_si256((__m256i *)beliefs + v, changed);
            checks->messages[slot] = _mm256_add_epi8(old, _mm256_sub_epi8(changed, belief));
        }
    }
}

INLINE void update_checks(const binary_row *row, size_t width, binary_progress *sums)
{
    group checks = {.levels = row->scratch};
    checks.tree = checks.levels + row->degree * width;
    __m256i strength = _mm256_setzero_si256();
    size_t disagreeing = 0;
    for (; checks.first < row->lift; checks.first += (uint32_t)width * BINARY_LANES) {
        checks.messages = (__m256i *)(row->messages + (size_t)checks.first * row->degree);
        EACH_VECTOR
        {
            checks.signs[v] = spread_bits(row->syndrome + (checks.first + v * BINARY_LANES) / 8);
            checks.lowest[v] = splat(UINT8_MAX);
        }
        take_inputs(row, &checks, width);
        sum_up(row, &checks, width, &strength, &disagreeing);
        give_outputs(row, &checks, width);
    }
    sums->disagreeing += disagreeing;
    sums->strength += (size_t)(strength[0] + strength[1] + strength[2] + strength[3]);
}

/* The update wrote the first lanes of each column at its tail, and the others at its head. */
INLINE void mend_wraps(const binary_row *row, size_t width)
{
    const __m256i lane = _mm256_setr_epi64x(0x0706050403020100, 0x0f0e0d0c0b0a0908,
                                            0x1716151413121110, 0x1f1e1d1c1b1a1918);
    for (size_t e = 0; e < row->degree; e++) {
        __m256i *head = (__m256i *)binary_column(row, e), *tail = head + row->lift / BINARY_LANES;
        const int split = (int)(row->edges[e].shift % (width * BINARY_LANES));
        EACH_VECTOR
        {
            const __m256i wrapped = _mm256_cmpgt_epi8(splat(split - (int)v * BINARY_LANES), lane);
            head[v] = tail[v] = _mm256_blendv_epi8(head[v], tail[v], wrapped);
        }
    }
}

static void update(const binary_row *shared, binary_progress *sums)
{
    /* A copy, which the compiler knows that no store of beliefs can change. */
    const binary_row row = *shared;
    if (row.lift == BINARY_LANES) {
        update_checks(&row, 1, sums);
        mend_wraps(&row, 1);
    } else {
        update_checks(&row, MAX_WIDTH, sums);
        mend_wraps(&row, MAX_WIDTH);
    }
}

static void decide(const int8_t *beliefs, size_t count, uint8_t *bits)
{
    for (size_t i = 0; i < count; i += BINARY_LANES) {
        const int signs = _mm256_movemask_epi8(load(beliefs + i));
        memcpy(bits + i / 8, &signs, sizeof signs);
    }
}

const binary_kernel binary_kernel_avx2 = {update, decide};
