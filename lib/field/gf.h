/*
 * GF(2) to GF(256), and circulant matrices over them. A field element is a byte whose bits are
 * polynomial coefficients; adding is XOR.
 */
#ifndef QKDRECON_LIB_FIELD_GF_H
#define QKDRECON_LIB_FIELD_GF_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
    GF_MAX_BITS = 8,
    GF_MAX_ORDER = 1 << GF_MAX_BITS
};

/* Multiplication by one element. */
typedef struct {
    uint8_t of[GF_MAX_ORDER];
    uint8_t of_high_nibble[16]; /* of[16 * i], for byte shuffles */
} gf_multiples;

typedef struct {
    uint32_t order, bits;
    uint32_t polynomial; /* primitive, so the element 2 generates the field */
    const gf_multiples *times;
    uint8_t inverse[GF_MAX_ORDER];
    uint8_t log[GF_MAX_ORDER];
} gf_field;

/* NULL if there is no such field here. The result is never freed. */
const gf_field *gf_get(uint64_t order);

static inline uint8_t gf_multiply(const gf_field *field, uint8_t a, uint8_t b)
{
    return field->times[a].of[b];
}

static inline uint8_t gf_divide(const gf_field *field, uint8_t a, uint8_t b)
{
    return gf_multiply(field, a, field->inverse[b]);
}

/* out[i] += scale * in[i]. The arrays must not overlap. */
void gf_add_scaled(const gf_field *field, uint8_t *out, const uint8_t *in, uint8_t scale,
                   size_t count);

/* The kernel behind gf_add_scaled, for at least 32 elements. */
void gf_add_scaled_avx2(const gf_multiples *scale, uint8_t *out, const uint8_t *in, size_t count);

/*
 * Circulant matrices, as the ring GF(q)[x] / (x^size - 1). An element is `size` coefficients,
 * lowest first. Outputs never overlap inputs.
 */
typedef struct {
    const gf_field *field;
    size_t size;
} gf_ring;

/* The number of coefficients up to the last that is not zero: the degree plus one. */
size_t poly_length(const uint8_t *coefficients, size_t count);

/* out += scale * x^shift * in, for a shift below the size. */
void ring_add_shifted(gf_ring ring, uint8_t *out, const uint8_t *in, uint8_t scale, size_t shift);

/* out += a * b. The time grows with the number of a's nonzero coefficients. */
void ring_add_product(gf_ring ring, uint8_t *out, const uint8_t *a, const uint8_t *b);

/* The rank of a's circulant: the size less the degree of gcd(a, x^size - 1). */
size_t ring_rank(gf_ring ring, const uint8_t *a);

/* Whether a has an inverse; if so, writes it. */
bool ring_invert(gf_ring ring, uint8_t *inverse, const uint8_t *a);

/* Writes a generator of the elements whose product with a is zero, and returns a's rank. */
size_t ring_annihilator(gf_ring ring, uint8_t *annihilator, const uint8_t *a);

/*
 * The ring of the size's largest odd divisor. In characteristic 2 its modulus has the same
 * irreducible factors, so a circulant is invertible exactly if its image there is.
 */
gf_ring ring_reduced(gf_ring ring);

#endif
