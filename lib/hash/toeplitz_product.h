/* The product of T and the input's tail, which both methods take a tile at a time. */
#ifndef QKDRECON_LIB_HASH_TOEPLITZ_PRODUCT_H
#define QKDRECON_LIB_HASH_TOEPLITZ_PRODUCT_H

#include "lib/base/workers.h"
#include "lib/hash/carryless.h"

typedef struct {
    size_t rows, columns; /* of T, in bits */
    const uint64_t *in, *seed;
    const carryless_kernel *kernel;
} toeplitz_product;

/*
 * A part of T, in words; it may hang over T's edges. Take its input and its seed as polynomials:
 * the tile's share of the output is then the `rows` words of their product from word `columns` on.
 */
typedef struct {
    size_t first_row, rows, first_column, columns;
} toeplitz_tile;

/* Fills tile->columns words. */
void toeplitz_tile_input(uint64_t *out, const toeplitz_product *product, const toeplitz_tile *tile);
/* Fills tile->rows + tile->columns words. */
void toeplitz_tile_seed(uint64_t *out, const toeplitz_product *product, const toeplitz_tile *tile);

/* Each adds the product to out, and may leave stray bits in the last word. */
void toeplitz_add_directly(uint64_t *out, const toeplitz_product *product);
void toeplitz_add_by_transform(uint64_t *out, const toeplitz_product *product, workers *pool);

#endif
