/*
 * Cantor's basis of GF(2^64): b_0 = 1 and b_i^2 + b_i = b_(i-1). The polynomial that vanishes on
 * the span of the first i elements is then s_i(x), the i-fold iterate of x^2 + x.
 */
#ifndef QKDRECON_LIB_HASH_CANTOR_BASIS_H
#define QKDRECON_LIB_HASH_CANTOR_BASIS_H

#include "lib/hash/carryless.h"

enum {
    CANTOR_RUN = 512
};

/*
 * Point p is the sum of the b_i over the bits of p. These give the points first + i, and the points
 * 2 (first + i), for as long as i < CANTOR_RUN and first + i does not carry.
 */
twiddles cantor_points(size_t first);
twiddles cantor_even_points(size_t first);

/* C rewrites a polynomial from the powers of x to the products of distinct s_i(x). */
typedef enum {
    CANTOR_CONVERT,
    CANTOR_TRANSPOSE,
    CANTOR_INVERSE_TRANSPOSE,
} cantor_map;

/* Applies C, or its variant, in place to `length` cells of coefficients. It only adds. */
void cantor_convert(uint64_t *data, size_t length, cantor_map map, const carryless_kernel *kernel);

#endif
