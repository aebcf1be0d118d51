#include "lib/schemes/blockmds/qc_scaling.h"

#include <string.h>

/* Two rows need distinct nonzero ratios. The rest are the lengths of the longest MDS codes. */
uint32_t qc_scaling_max_columns(uint32_t field, uint32_t rows)
{
    if (rows == 2)
        return field - 1;
    return rows == 3 ? field + 2 : rows >= field ? rows + 1 : field + 1;
}

/*
 * An MDS matrix that may have zeros. Its columns are the powers of 1 to q - 1, then those of 0 and
 * of infinity, then the nucleus that completes a hyperoval. With rows >= q it is [I | 1].
 */
static uint8_t mds_entry(const qc_code *code, uint32_t row, uint32_t column)
{
    const uint32_t q = code->field->order;
    if (code->rows >= q)
        return column == row || column == code->rows;
    if (column >= q - 1)
        return row == (column == q - 1 ? 0 : column == q ? code->rows - 1 : 1);
    uint8_t power = 1;
    for (uint32_t i = 0; i < row; i++)
        power = gf_multiply(code->field, power, (uint8_t)(column + 1));
    return power;
}

/* Draws a combination of the rows that is independent of those in `basis`, kept in echelon form. */
static bool draw_mix(const qc_code *code, prng *random, uint8_t basis[][QC_SCALING_MAX_ROWS],
                     uint32_t row)
{
    uint8_t mix[QC_SCALING_MAX_ROWS] = {0};
    for (uint32_t k = 0; k < code->rows; k++)
        mix[k] = (uint8_t)prng_below(random, code->field->order);
    for (uint32_t j = 0; j < code->columns; j++) {
        uint8_t scale = 0;
        for (uint32_t k = 0; k < code->rows; k++)
            scale ^= gf_multiply(code->field, mix[k], mds_entry(code, k, j));
        if (scale == 0)
            return false;
        qc_block_at(code, row, j)->scale = scale;
    }
    for (uint32_t k = 0; k < code->rows; k++) {
        if (mix[k] != 0 && basis[k][k] == 0) {
            memcpy(basis[k], mix, sizeof mix);
            return true;
        }
        gf_add_scaled(code->field, mix, basis[k], gf_divide(code->field, mix[k], basis[k][k]),
                      code->rows);
    }
    return false;
}

void qc_scaling_fill(qc_code *code, prng *random)
{
    REQUIRE(code->field->order >= 4 && code->rows >= 2 && code->rows <= QC_SCALING_MAX_ROWS &&
            code->columns <= qc_scaling_max_columns(code->field->order, code->rows));
    uint8_t basis[QC_SCALING_MAX_ROWS][QC_SCALING_MAX_ROWS] = {{0}};
    for (uint32_t i = 0; i < code->rows; i++) {
        if (code->columns < code->field->order) {
            for (uint32_t j = 0; j < code->columns; j++)
                qc_block_at(code, i, j)->scale = mds_entry(code, i, j);
        } else {
            /* Invertible row operations keep the matrix MDS, and can clear it of zeros. */
            while (!draw_mix(code, random, basis, i))
                continue;
        }
    }
}
