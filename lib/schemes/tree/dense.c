/* A term is the word times a circulant of up to 27 diagonals, drawn as a product of sparse ones. */
#include "lib/schemes/tree/dense.h"

static inline uint64_t rotate(uint64_t word, uint64_t by)
{
    return word << (by & 63) | word >> (-by & 63);
}

static inline uint64_t term(uint32_t row, size_t index, uint64_t word)
{
    const uint64_t odd = UINT64_C(0x9e3779b97f4a7c15);
    uint64_t draw = (index * DENSE_MAX_ROWS + row + 1) * odd;
    draw = (draw ^ draw >> 32) * odd;
    draw ^= draw >> 29;
    word ^= rotate(word, draw >> 6) ^ rotate(word, draw >> 12);
    word ^= rotate(word, draw >> 18) ^ rotate(word, draw >> 24);
    word ^= rotate(word, draw >> 30) ^ rotate(word, draw >> 36);
    return rotate(word, draw);
}

uint64_t dense_term(uint32_t row, size_t index, uint64_t word)
{
    return term(row, index, word);
}

uint64_t dense_row(uint32_t row, const uint64_t *words, size_t count)
{
    uint64_t sum = 0;
    for (size_t w = 0; w < count; w++)
        sum ^= term(row, w, words[w]);
    return sum;
}
