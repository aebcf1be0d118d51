/*
 * The polar transform, one level at a time and in place. A branch is a run of bits that starts on a
 * word. Splitting it adds its second half to its first: that sum is the left child, and the second
 * half the right child. Splitting again undoes it. The branches that are reached by going only left
 * are the spine.
 */
#ifndef QKDRECON_LIB_SCHEMES_TREE_TRANSFORM_H
#define QKDRECON_LIB_SCHEMES_TREE_TRANSFORM_H

#include <stddef.h>
#include <stdint.h>

#include "lib/base/bitvec.h"

enum {
    TREE_MAX_DEPTH = 20 /* more than the largest frame can be split */
};

static inline bool transform_can_split(size_t bits)
{
    return bits > 64;
}

/* Half of the words, rounded up. So the left child may end in bits that have no partner. */
static inline size_t transform_left_bits(size_t bits)
{
    return (words_for_bits(bits) + 1) / 2 * 64;
}

/* The first so many bits of a word, or all of them. */
static inline uint64_t transform_head_mask(size_t bits)
{
    return bits < 64 ? (UINT64_C(1) << bits) - 1 : UINT64_MAX;
}

static inline uint64_t transform_rotate(uint64_t word, uint64_t by)
{
    return word << (by & 63) | word >> (-by & 63);
}

static inline size_t transform_ones(const uint64_t *words, size_t bits)
{
    return bitvec_ones(&(bitvec){.words = (uint64_t *)words, .bits = bits});
}

/* The bits that fill up the branch's last word must be zero. */
void transform_split(uint64_t *words, size_t bits);

/* Splits down to single bits. Within a word, a branch's halves are equally long. */
void transform_fully(uint64_t *words, size_t bits);
void transform_fully_undo(uint64_t *words, size_t bits);

/*
 * The public permutation that comes first for packed bits, and deals bursts of errors evenly over a
 * frame. It depends on the seed and the count alone. Both arrays are padded with zeros to whole
 * words.
 */
void spread_bits(uint64_t *out, const uint64_t *in, size_t count, uint64_t seed);

/* Adds the ones of `in` to `out`, each at the place that it came from. */
void spread_undo(uint64_t *out, const uint64_t *in, size_t count, uint64_t seed);

#endif
