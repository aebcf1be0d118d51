/* The public permutation of packed bits that deals bursts of errors evenly over a frame. */
#ifndef QKDRECON_LIB_SCHEMES_TREE_SPREAD_H
#define QKDRECON_LIB_SCHEMES_TREE_SPREAD_H

#include <stddef.h>
#include <stdint.h>

/* It depends on the seed and the count alone. Both arrays are padded with zeros to whole words. */
void spread_bits(uint64_t *out, const uint64_t *in, size_t count, uint64_t seed);

/* Adds the ones of `in` to `out`, each at the place that it came from. */
void spread_undo(uint64_t *out, const uint64_t *in, size_t count, uint64_t seed);

#endif
