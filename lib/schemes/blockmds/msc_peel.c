#include "lib/schemes/blockmds/msc_peel.h"

#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"

/* For each row, how many of its columns are unknown, and their XOR, which names the last one. */
typedef struct {
    uint16_t count[QC_MAX_ROWS], columns[QC_MAX_ROWS];
} unknowns;

/* The rows of each column, so that a trial costs the circulants and not the blocks. */
typedef struct {
    size_t start[QC_MAX_COLUMNS + 1];
    uint16_t rows[];
} column_lists;

static column_lists *list_columns(const qc_code *code)
{
    column_lists *lists = xcalloc(1, sizeof *lists + qc_circulants(code) * sizeof lists->rows[0]);
    size_t count = 0;
    for (size_t j = 0; j < code->columns; j++) {
        for (size_t i = 0; i < code->rows; i++)
            if (qc_block_at(code, i, j)->scale != 0)
                lists->rows[count++] = (uint16_t)i;
        lists->start[j + 1] = count;
    }
    return lists;
}

static void change_column(unknowns *state, const column_lists *lists, uint16_t column, int change)
{
    for (size_t k = lists->start[column]; k < lists->start[column + 1]; k++) {
        state->count[lists->rows[k]] = (uint16_t)(state->count[lists->rows[k]] + change);
        state->columns[lists->rows[k]] ^= column;
    }
}

static size_t peel(const qc_code *code, const column_lists *lists, const unknowns *erased,
                   peel_step *steps)
{
    unknowns left = *erased;
    size_t count = 0;
    for (size_t before = SIZE_MAX; count != before;) {
        before = count;
        for (size_t i = 0; i < code->rows; i++) {
            if (left.count[i] == 1) {
                steps[count++] = (peel_step){(uint16_t)i, left.columns[i]};
                change_column(&left, lists, left.columns[i], -1);
            }
        }
    }
    return count;
}

size_t msc_peel_plan(const qc_code *code, const uint16_t *candidates, peel_step *steps)
{
    column_lists *lists = list_columns(code);
    unknowns erased = {0};
    /* The rows that are left over test the result. */
    const size_t most = code->rows - (code->rows + 3) / 4;
    for (size_t k = 0, count = 0; k < code->columns && count < most; k++) {
        change_column(&erased, lists, candidates[k], 1);
        if (peel(code, lists, &erased, steps) > count)
            count++;
        else
            change_column(&erased, lists, candidates[k], -1);
    }
    const size_t count = peel(code, lists, &erased, steps);
    free(lists);
    return count;
}

void msc_peel_solve(const qc_code *code, const peel_step *steps, size_t count,
                    const uint8_t *syndrome, uint8_t *word)
{
    const size_t lift = code->lift;
    uint8_t *residual = secret_alloc(lift, 1);
    for (const peel_step *step = steps; step < steps + count; step++) {
        const qc_block *block = qc_block_at(code, step->row, step->column);
        memcpy(residual, syndrome + step->row * lift, lift);
        qc_add_row_syndrome(code, step->row, residual, word);
        ring_add_shifted(qc_ring(code), word + step->column * lift, residual,
                         code->field->inverse[block->scale], (lift - block->power) % lift);
    }
    secret_free(residual);
}
