#include "lib/schemes/blockmds/qc_minor.h"

#include <string.h>

void qc_column_set_first(uint16_t *set, size_t size)
{
    for (size_t i = 0; i < size; i++)
        set[i] = (uint16_t)i;
}

bool qc_column_set_next(uint16_t *set, size_t size, size_t columns)
{
    size_t moved = size;
    while (moved > 0 && set[moved - 1] == columns - size + moved - 1)
        moved--;
    if (moved == 0)
        return false;
    set[moved - 1]++;
    for (size_t i = moved; i < size; i++)
        set[i] = (uint16_t)(set[i - 1] + 1);
    return true;
}

double qc_column_set_count(size_t size, size_t columns)
{
    double count = 1;
    for (size_t i = 1; i <= size; i++)
        count = count * (double)(columns - size + i) / (double)i;
    return count;
}

size_t qc_minor_scratch_bytes(const qc_code *code)
{
    REQUIRE(code->rows <= QC_MINOR_MAX_ROWS);
    return (size_t)code->lift << code->rows;
}

/*
 * Laplace expansion, which has no signs in characteristic 2. Slot m of `minors` becomes the minor
 * of the rows in the bit mask m. The slots of single rows already hold column set[first].
 */
static const uint8_t *expand(const qc_code *code, const uint16_t *set, size_t first,
                             uint8_t *minors)
{
    const size_t all_rows = ((size_t)1 << code->rows) - 1;
    for (size_t mask = 1; mask < all_rows; mask++) {
        const size_t taken = (size_t)__builtin_popcountll(mask);
        const size_t column = set[taken <= first ? taken - 1 : taken];
        for (size_t row = 0; row < code->rows; row++) {
            const qc_block *block = qc_block_at(code, row, column);
            const size_t grown = mask | (size_t)1 << row;
            if (grown != mask && block->scale != 0)
                ring_add_shifted(qc_ring(code), minors + grown * code->lift,
                                 minors + mask * code->lift, block->scale, block->power);
        }
    }
    return minors + all_rows * code->lift;
}

const uint8_t *qc_minor(const qc_code *code, const uint16_t *set, uint8_t *scratch)
{
    memset(scratch, 0, qc_minor_scratch_bytes(code));
    for (size_t row = 0; row < code->rows; row++) {
        const qc_block *block = qc_block_at(code, row, set[0]);
        scratch[((size_t)code->lift << row) + block->power] = block->scale;
    }
    return expand(code, set, 0, scratch);
}

const uint8_t *qc_minor_replacing(const qc_code *code, const uint16_t *set, size_t replaced,
                                  const uint8_t *syndrome, uint8_t *scratch)
{
    memset(scratch, 0, qc_minor_scratch_bytes(code));
    for (size_t row = 0; row < code->rows; row++)
        memcpy(scratch + ((size_t)code->lift << row), syndrome + row * code->lift, code->lift);
    return expand(code, set, replaced, scratch);
}
