#include "lib/base/bitvec.h"

#include <string.h>

#include "lib/base/cpu.h"
#include "lib/base/error.h"
#include "lib/base/memory.h"

/* A long string is often followed by a few short fields, which should not have it moved again. */
enum {
    SPARE_WORDS = 16
};

static uint64_t low_bits(uint64_t value, unsigned width)
{
    return width < 64 ? value & ((UINT64_C(1) << width) - 1) : value;
}

uint64_t bits_at(const uint64_t *words, size_t first, unsigned width)
{
    if (width == 0)
        return 0;
    const unsigned shift = (unsigned)(first % 64);
    uint64_t value = words[first / 64] >> shift;
    if (shift + width > 64)
        value |= words[first / 64 + 1] << (64 - shift);
    return low_bits(value, width);
}

/* In runs of a fixed length, which the compiler vectorises. */
static void copy_shifted(uint64_t *restrict out, const uint64_t *restrict in, size_t count,
                         unsigned shift)
{
    enum {
        RUN = 8
    };
    size_t i = 0;
    for (; i + RUN <= count; i += RUN) {
        for (size_t j = 0; j < RUN; j++)
            out[i + j] = in[i + j] >> shift | in[i + j + 1] << (64 - shift);
    }
    for (; i < count; i++)
        out[i] = in[i] >> shift | in[i + 1] << (64 - shift);
}

static void copy_to_aligned(uint64_t *out, const uint64_t *words, size_t first, size_t count)
{
    const size_t whole = count / 64;
    const unsigned shift = (unsigned)(first % 64);
    if (shift != 0)
        copy_shifted(out, words + first / 64, whole, shift);
    else if (whole > 0)
        memcpy(out, words + first / 64, whole * sizeof *out);
    if (count % 64 != 0)
        out[whole] = bits_at(words, first + whole * 64, (unsigned)(count % 64));
}

void bitvec_free(bitvec *vector)
{
    secret_free(vector->words);
    *vector = (bitvec){0};
}

void bitvec_reserve(bitvec *vector, size_t bits)
{
    const size_t needed = words_for_bits(bits);
    if (needed <= vector->capacity_words && vector->words != NULL)
        return;
    const size_t doubled = 2 * vector->capacity_words;
    vector->capacity_words = (needed > doubled ? needed : doubled) + SPARE_WORDS;
    vector->words = secret_resize(vector->words, vector->capacity_words, sizeof(uint64_t));
}

void bitvec_resize(bitvec *vector, size_t bits)
{
    bitvec_reserve(vector, bits);
    if (bits < vector->bits) {
        const size_t kept = words_for_bits(bits);
        memset(vector->words + kept, 0, (words_for_bits(vector->bits) - kept) * sizeof(uint64_t));
        if (bits % 64 != 0)
            vector->words[kept - 1] = low_bits(vector->words[kept - 1], (unsigned)(bits % 64));
    }
    vector->bits = bits;
}

void bitvec_put(bitvec *vector, uint64_t value, unsigned width)
{
    if (width == 0)
        return;
    bitvec_reserve(vector, vector->bits + width);
    const unsigned shift = (unsigned)(vector->bits % 64);
    value = low_bits(value, width);
    vector->words[vector->bits / 64] |= value << shift;
    if (shift + width > 64)
        vector->words[vector->bits / 64 + 1] = value >> (64 - shift);
    vector->bits += width;
}

void bitvec_append(bitvec *vector, const uint64_t *words, size_t first, size_t count)
{
    bitvec_reserve(vector, vector->bits + count);
    const size_t to_boundary = (64 - vector->bits % 64) % 64;
    const unsigned head = (unsigned)(count < to_boundary ? count : to_boundary);
    bitvec_put(vector, bits_at(words, first, head), head);
    copy_to_aligned(vector->words + vector->bits / 64, words, first + head, count - head);
    vector->bits += count - head;
}

void bitvec_append_bytes(bitvec *vector, const void *bytes, size_t count)
{
    REQUIRE(vector->bits % 8 == 0);
    bitvec_reserve(vector, vector->bits + 8 * count);
    if (count > 0)
        memcpy((uint8_t *)vector->words + vector->bits / 8, bytes, count);
    vector->bits += 8 * count;
}

static bool advance(bit_reader *reader, size_t count)
{
    if (reader->overrun || count > reader->source->bits - reader->position) {
        reader->overrun = true;
        return false;
    }
    reader->position += count;
    return true;
}

uint64_t bit_reader_get(bit_reader *reader, unsigned width)
{
    const size_t first = reader->position;
    return advance(reader, width) ? bits_at(reader->source->words, first, width) : 0;
}

void bit_reader_copy(bit_reader *reader, uint64_t *out, size_t count)
{
    const size_t first = reader->position;
    if (advance(reader, count))
        copy_to_aligned(out, reader->source->words, first, count);
    else
        memset(out, 0, words_for_bits(count) * sizeof *out);
}

bool bit_reader_done(const bit_reader *reader)
{
    return !reader->overrun && reader->position == reader->source->bits;
}

static inline uint64_t extract(uint64_t word, uint64_t mask)
{
    uint64_t picked = 0;
    for (unsigned at = 0; mask != 0; mask &= mask - 1)
        picked |= (word >> __builtin_ctzll(mask) & 1) << at++;
    return picked;
}

#include "lib/base/bitvec_body.h"

size_t bitvec_ones(const bitvec *vector)
{
#ifdef __x86_64__
    if (cpu_has(CPU_AVX2))
        return bit_select_ones_avx2(vector->words, words_for_bits(vector->bits));
#endif
    return count_ones(vector->words, words_for_bits(vector->bits));
}

static void select_with_best_kernel(uint64_t *out, const uint64_t *in, const uint64_t *mask,
                                    uint64_t flip, size_t count)
{
#ifdef __x86_64__
    if (cpu_has(CPU_AVX2)) {
        bit_select_avx2(out, in, mask, flip, count);
        return;
    }
#endif
    select_words(out, in, mask, flip, count);
}

void bitvec_select(bitvec *out, const bitvec *in, const bitvec *mask, bool value)
{
    REQUIRE(out->bits == 0 && in->bits == mask->bits);
    const size_t ones = bitvec_ones(mask), picked = value ? ones : mask->bits - ones;
    /* An inverted mask also picks the zeros that pad the last word. */
    bitvec_reserve(out, picked + 2 * 64);
    select_with_best_kernel(out->words, in->words, mask->words, value ? 0 : UINT64_MAX,
                            words_for_bits(in->bits));
    out->bits = picked;
}

/* Sixteen symbols are four words of four lanes. Lane j holds symbols j, 4 + j, 8 + j and 12 + j. */

#define LOWEST_OF_EACH_LANE UINT64_C(0x0001000100010001)

static inline uint64_t pack_sixteen(const uint16_t *symbols, unsigned level)
{
    uint64_t lanes = 0;
#pragma GCC unroll 4
    for (size_t i = 0; i < 4; i++) {
        uint64_t four = 0;
        memcpy(&four, symbols + 4 * i, sizeof four);
        lanes |= (four >> level & LOWEST_OF_EACH_LANE) << 4 * i;
    }
    lanes |= lanes >> 30;
    return (lanes | lanes >> 15) & 0xffff;
}

static inline void unpack_sixteen(uint16_t *symbols, uint64_t bits)
{
    bits |= bits << 15;
    bits |= bits << 30;
#pragma GCC unroll 4
    for (size_t i = 0; i < 4; i++) {
        const uint64_t four = bits >> 4 * i & LOWEST_OF_EACH_LANE;
        memcpy(symbols + 4 * i, &four, sizeof four);
    }
}

static void pack_words(uint64_t *words, const uint16_t *symbols, size_t count, unsigned level)
{
#ifdef __x86_64__
    if (cpu_has(CPU_AVX2)) {
        bitplane_pack_avx2(words, symbols, count, level);
        return;
    }
#endif
    for (size_t w = 0; w < count; w++, symbols += 64) {
        uint64_t word = 0;
#pragma GCC unroll 4
        for (size_t j = 0; j < 64; j += 16)
            word |= pack_sixteen(symbols + j, level) << j;
        words[w] = word;
    }
}

void bitplane_pack(uint64_t *words, const uint16_t *symbols, size_t count, unsigned level)
{
    pack_words(words, symbols, count / 64, level);
    for (size_t i = count / 64 * 64; i < count; i++)
        words[i / 64] |= (uint64_t)(symbols[i] >> level & 1) << i % 64;
}

void bitplane_unpack(uint16_t *symbols, size_t count, const uint64_t *words, size_t first)
{
    size_t i = 0;
    for (; i + 64 <= count; i += 64) {
        const uint64_t word = bits_at(words, first + i, 64);
#pragma GCC unroll 4
        for (size_t j = 0; j < 64; j += 16)
            unpack_sixteen(symbols + i + j, word >> j & 0xffff);
    }
    for (; i < count; i++)
        symbols[i] = bit_at(words, first + i);
}
