/* Exact Toeplitz hashing over GF(2), for tags and privacy amplification. See docs/hashing.md. */
#ifndef QKDRECON_LIB_HASH_TOEPLITZ_H
#define QKDRECON_LIB_HASH_TOEPLITZ_H

#include <stddef.h>
#include <stdint.h>

#include "lib/base/workers.h"

/* in_bits - 1, and 0 for 0. */
size_t toeplitz_seed_bits(size_t in_bits);

/*
 * out = [I | T] in, where T[i][j] = seed[in_bits - out_bits - 1 + i - j] and out_bits <= in_bits.
 * Bits past the end of in or seed are ignored, and the last word of out is padded with zeros.
 * out overlaps neither of them. pool may be NULL.
 */
void toeplitz_hash(uint64_t *out, size_t out_bits, const uint64_t *in, size_t in_bits,
                   const uint64_t *seed, workers *pool);

#endif
