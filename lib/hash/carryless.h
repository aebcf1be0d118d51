/*
 * The inner loops of Toeplitz hashing, one set for each instruction set. None branches on its data
 * or uses it as an index. The field is GF(2^64) modulo z^64 + z^4 + z^3 + z + 1.
 */
#ifndef QKDRECON_LIB_HASH_CARRYLESS_H
#define QKDRECON_LIB_HASH_CARRYLESS_H

#include <stddef.h>
#include <stdint.h>

/* Transforms move whole cells of four field elements, so no loop ever shuffles lanes. */
enum {
    CELL_WORDS = 4
};

/* What happens to a cell a, and to its partner b in the upper half of the block. */
typedef enum {
    BUTTERFLY_EVALUATE, /* a += w b, then b += a */
    BUTTERFLY_SUM,      /* its transpose: a += b, then b += w a */
    BUTTERFLY_WEIGH,    /* the inverse of that: b += w a, then a += b */
    BUTTERFLY_SHEAR,    /* b += w a alone */
} butterfly_kind;

/* Multiplier i of a run is base + offsets[i]. */
typedef struct {
    uint64_t base;
    const uint64_t *offsets;
} twiddles;

/* The first `run` butterflies in each of `blocks` adjacent blocks of 2 * half cells. */
typedef struct {
    butterfly_kind kind;
    size_t half, run, blocks;
    twiddles factors; /* one a block */
} butterfly_layer;

typedef struct {
    /* out = in >> shift, for whole cells of words and shift < 64. Reads in[words] too. */
    void (*shift_down)(uint64_t *out, const uint64_t *in, size_t words, unsigned shift);
    /*
     * high[i]:low[i] = the sum over j < length of a[i + length - 1 - j] b[j], unreduced, for each
     * i < count. The count may be rounded up to whole cells.
     */
    void (*convolve)(uint64_t *low, uint64_t *high, size_t count, const uint64_t *a,
                     const uint64_t *b, size_t length);
    /* to += from, over `runs` runs of `run` cells that start `stride` cells apart. */
    void (*add_runs)(uint64_t *to, const uint64_t *from, size_t run, size_t stride, size_t runs);
    void (*butterflies)(uint64_t *data, const butterfly_layer *layer);
    /* In each cell, a[i] = the sum of a[i + j] b[j], where a[4 + i] stands for point * a[i]. */
    void (*correlate_cells)(uint64_t *a, const uint64_t *b, size_t cells, twiddles points);
} carryless_kernel;

extern const carryless_kernel carryless_portable, carryless_clmul, carryless_vpclmul,
    carryless_pmull;

const carryless_kernel *carryless_kernel_best(void);
uint64_t carryless_field_product(uint64_t a, uint64_t b);

static inline size_t smaller(size_t a, size_t b)
{
    return a < b ? a : b;
}

#endif
