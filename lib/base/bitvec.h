/* Growable bit strings in wiped memory. Bit i is bit i % 64 of word i / 64. */
#ifndef QKDRECON_LIB_BASE_BITVEC_H
#define QKDRECON_LIB_BASE_BITVEC_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

_Static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "words are sent and stored as they lie");

/* {0} is the empty string. The bits past the end are always zero. */
typedef struct {
    uint64_t *words;
    size_t bits;
    size_t capacity_words;
} bitvec;

static inline size_t words_for_bits(size_t bits)
{
    return (bits + 63) / 64;
}

/* How many bits it takes to write any value from 0 to largest. */
static inline unsigned bit_width(uint64_t largest)
{
    return largest == 0 ? 0 : 64 - (unsigned)__builtin_clzll(largest);
}

static inline bool bit_at(const uint64_t *words, size_t index)
{
    return words[index / 64] >> (index % 64) & 1;
}

/* The width <= 64 bits from position first on. Touches no word beyond them. */
uint64_t bits_at(const uint64_t *words, size_t first, unsigned width);

void bitvec_free(bitvec *vector);
void bitvec_reserve(bitvec *vector, size_t bits);
/* Cuts the string, or extends it with zeros. */
void bitvec_resize(bitvec *vector, size_t bits);
/* Appends the low width <= 64 bits of value. */
void bitvec_put(bitvec *vector, uint64_t value, unsigned width);
/* Appends count bits of words, from position first on. */
void bitvec_append(bitvec *vector, const uint64_t *words, size_t first, size_t count);
/* The string must be whole bytes. */
void bitvec_append_bytes(bitvec *vector, const void *bytes, size_t count);

/* Start one as {.source = &vector}. Reading past the end gives zeros and sets overrun. */
typedef struct {
    const bitvec *source;
    size_t position;
    bool overrun;
} bit_reader;

uint64_t bit_reader_get(bit_reader *reader, unsigned width);
/* Fills words_for_bits(count) words, the last one padded with zeros. */
void bit_reader_copy(bit_reader *reader, uint64_t *out, size_t count);
/* Whether exactly the whole string was read. */
bool bit_reader_done(const bit_reader *reader);

/* Counting bits, and picking out those under a mask. */

size_t bitvec_ones(const bitvec *vector);
/* Appends to an empty `out` the bits of `in` at which the equally long mask has the given value. */
void bitvec_select(bitvec *out, const bitvec *in, const bitvec *mask, bool value);

/* The kernels, on whole words. `flip` inverts the mask, and `out` has a word to spare. */
size_t bit_select_ones_avx2(const uint64_t *words, size_t count);
void bit_select_avx2(uint64_t *out, const uint64_t *in, const uint64_t *mask, uint64_t flip,
                     size_t count);

/* Between 16-bit symbols and one of their bits, packed as in bitvec.h. */

/* Bit `level` of each symbol. The words must start as zeros. */
void bitplane_pack(uint64_t *words, const uint16_t *symbols, size_t count, unsigned level);
/* The bits from position `first` on, as symbols of 0 and 1. */
void bitplane_unpack(uint16_t *symbols, size_t count, const uint64_t *words, size_t first);

/* The kernel, on `count` whole words. */
void bitplane_pack_avx2(uint64_t *words, const uint16_t *symbols, size_t count, unsigned level);

#endif
