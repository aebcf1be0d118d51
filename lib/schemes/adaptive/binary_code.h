/*
 * Binary quasi-cyclic parity checks. They are built from a few integers, with integers only, so
 * that both nodes get the same ones.
 */
#ifndef QKDRECON_LIB_SCHEMES_ADAPTIVE_BINARY_CODE_H
#define QKDRECON_LIB_SCHEMES_ADAPTIVE_BINARY_CODE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "lib/schemes/adaptive/family.h"

enum {
    BINARY_MIN_LIFT = 32, /* lifts are powers of two */
    BINARY_MAX_LIFT = 1024,
    BINARY_MIN_BASE_ROWS = 3,
    BINARY_MIN_DEGREE = 2
};

/* Check t of the block row covers bit (t + shift) % lift of the block column. */
typedef struct {
    uint32_t column;
    uint32_t shift;
} binary_edge;

typedef struct {
    uint32_t lift, columns, rows;
    uint32_t *row_start; /* rows + 1 indices into edges */
    binary_edge *edges;
} binary_code;

/*
 * An irregular code whose first `rows` block columns are certified to be invertible, so that the
 * others are a sampling set. Needs BINARY_MIN_BASE_ROWS <= rows < columns.
 */
binary_code binary_code_base(uint32_t lift, uint32_t columns, uint32_t rows,
                             const degree_profile *profile);

/*
 * Checks on the heavy columns, which a base code puts last, help most while much is in doubt. The
 * last few errors hide in the light columns.
 */
typedef enum {
    AIM_HEAVY,
    AIM_EVEN
} binary_aim;

/* Rows of one degree that add to any code on the same columns; each seed gives other ones. */
binary_code binary_code_extra(uint32_t lift, uint32_t columns, uint32_t rows, uint32_t degree,
                              binary_aim aim, uint32_t seed);

void binary_code_free(binary_code *code);

/* Whether elimination over circulants shows the first `rows` block columns to be invertible. */
bool binary_code_certify(const binary_code *code);

/* Adds H * word to the rows * lift bits of syndrome. The word has columns * lift bits. */
void binary_code_add_syndrome(const binary_code *code, const uint64_t *word, uint64_t *syndrome);

static inline size_t binary_code_checks(const binary_code *code)
{
    return (size_t)code->rows * code->lift;
}

static inline uint32_t binary_code_degree(const binary_code *code, uint32_t row)
{
    return code->row_start[row + 1] - code->row_start[row];
}

#endif
