/* Solving for erased block columns one at a time, each from a row where it alone is unknown. */
#ifndef QKDRECON_LIB_SCHEMES_BLOCKMDS_MSC_PEEL_H
#define QKDRECON_LIB_SCHEMES_BLOCKMDS_MSC_PEEL_H

#include "lib/schemes/blockmds/qc_code.h"

typedef struct {
    uint16_t row, column;
} peel_step;

/*
 * Erases columns in the order given, passing over any that could not be solved. Writes at most
 * code->rows steps, in the order in which to take them, and returns their number.
 */
size_t msc_peel_plan(const qc_code *code, const uint16_t *candidates, peel_step *steps);

/* Rewrites the steps' columns so that their rows fit the syndrome. */
void msc_peel_solve(const qc_code *code, const peel_step *steps, size_t count,
                    const uint8_t *syndrome, uint8_t *word);

#endif
