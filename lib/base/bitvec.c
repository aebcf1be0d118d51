#include "lib/base/bitvec.h"

#include <string.h>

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
