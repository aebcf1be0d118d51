/*
 * Dense parity checks, in rows of 64, for a leaf that holds hardly an error. They are too dense for
 * sum-product, but cheap to compute, and Bob solves them for the few bits that he doubts.
 */
#ifndef QKDRECON_LIB_SCHEMES_TREE_DENSE_H
#define QKDRECON_LIB_SCHEMES_TREE_DENSE_H

#include <stddef.h>
#include <stdint.h>

enum {
    DENSE_MAX_ROWS = 8,
    /* Checks that are not spent on doubted bits, so that they expose a wrong solution. */
    DENSE_SPARE_CHECKS = 24
};

/* What word `index` of a leaf adds to a row. It is linear in the word. */
uint64_t dense_term(uint32_t row, size_t index, uint64_t word);

uint64_t dense_row(uint32_t row, const uint64_t *words, size_t count);

/* The bits that so many rows are solved for. The checks of each row add up to the same parity. */
static inline size_t dense_suspects(uint32_t rows)
{
    return 63 * (size_t)rows - DENSE_SPARE_CHECKS;
}

#endif
