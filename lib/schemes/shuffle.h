/* The public shuffle that spreads bursts of errors evenly over a block's frames. */
#ifndef QKDRECON_LIB_SCHEMES_SHUFFLE_H
#define QKDRECON_LIB_SCHEMES_SHUFFLE_H

#include <stddef.h>
#include <stdint.h>

/* A permutation that depends on the seed and the count alone. The arrays must not overlap. */
void shuffle_symbols(uint16_t *out, const uint16_t *in, size_t count, uint64_t seed);

#endif
