/*
 * Circulant matrices, as the ring GF(q)[x] / (x^size - 1). An element is `size` coefficients,
 * lowest first. Outputs never overlap inputs.
 */
#ifndef QKDRECON_LIB_FIELD_RING_H
#define QKDRECON_LIB_FIELD_RING_H

#include <stdbool.h>

#include "lib/field/gf.h"

typedef struct {
    const gf_field *field;
    size_t size;
} gf_ring;

/* The number of coefficients up to the last that is not zero: the degree plus one. */
size_t poly_length(const uint8_t *coefficients, size_t count);

/* out += scale * x^shift * in, for a shift below the size. */
void ring_add_shifted(gf_ring ring, uint8_t *out, const uint8_t *in, uint8_t scale, size_t shift);

/* out += a * b. The time grows with the number of terms in a. */
void ring_add_product(gf_ring ring, uint8_t *out, const uint8_t *a, const uint8_t *b);

/* The rank of a's circulant: the size less the degree of gcd(a, x^size - 1). */
size_t ring_rank(gf_ring ring, const uint8_t *a);

/* Whether a has an inverse; if so, writes it. */
bool ring_invert(gf_ring ring, uint8_t *inverse, const uint8_t *a);

/* Writes a generator of the elements whose product with a is zero, and returns a's rank. */
size_t ring_annihilator(gf_ring ring, uint8_t *annihilator, const uint8_t *a);

/*
 * The ring of the size's odd part. In characteristic 2 its modulus has the same irreducible
 * factors, so a circulant is invertible exactly if its image there is.
 */
gf_ring ring_reduced(gf_ring ring);

#endif
