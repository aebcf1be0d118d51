/* Finds the quasi-cyclic structure of a matrix that a file lists entry by entry. */
#include "lib/formats/codes/code_formats.h"

#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"

typedef struct {
    const matrix_entry *entries;
    size_t weight;
    uint32_t index;
} matrix_row;

typedef struct {
    const sparse_matrix *matrix;
    matrix_row *rows, *sorted; /* as in the file, and by their contents */
    bool *placed;
    matrix_entry *wanted; /* room for the heaviest row */
} row_index;

static int order_of(uint32_t a, uint32_t b)
{
    return (a > b) - (a < b);
}

static int compare_entries(const void *first, const void *second)
{
    const matrix_entry *a = first, *b = second;
    return a->row != b->row ? order_of(a->row, b->row) : order_of(a->column, b->column);
}

bool sparse_matrix_sort(sparse_matrix *matrix, error_msg *err)
{
    qsort(matrix->entries, matrix->count, sizeof *matrix->entries, compare_entries);
    for (const matrix_entry *at = matrix->entries; at + 1 < matrix->entries + matrix->count; at++)
        if (compare_entries(at, at + 1) == 0)
            return FAIL(err, "row %u, column %u is listed twice", at->row + 1, at->column + 1);
    return true;
}

static int compare_rows(const void *first, const void *second)
{
    const matrix_row *a = first, *b = second;
    int order = order_of((uint32_t)a->weight, (uint32_t)b->weight);
    for (size_t k = 0; order == 0 && k < a->weight; k++)
        order = a->entries[k].column != b->entries[k].column
                    ? order_of(a->entries[k].column, b->entries[k].column)
                    : order_of(a->entries[k].value, b->entries[k].value);
    return order;
}

static row_index index_rows(const sparse_matrix *matrix)
{
    const row_index index = {matrix, xcalloc(matrix->rows, sizeof(matrix_row)),
                             xcalloc(matrix->rows, sizeof(matrix_row)),
                             xcalloc(matrix->rows, sizeof(bool)),
                             xcalloc(matrix->columns, sizeof(matrix_entry))};
    for (size_t row = 0, next = 0; row < matrix->rows; row++) {
        index.rows[row] = (matrix_row){matrix->entries + next, 0, (uint32_t)row};
        for (; next < matrix->count && matrix->entries[next].row == row; next++)
            index.rows[row].weight++;
    }
    memcpy(index.sorted, index.rows, matrix->rows * sizeof *index.rows);
    qsort(index.sorted, matrix->rows, sizeof *index.sorted, compare_rows);
    return index;
}

/* The unplaced row that is the given one, turned by some steps within each block; or NULL. */
static const matrix_row *find_turned(const row_index *index, const matrix_row *first,
                                     uint32_t steps, uint32_t lift)
{
    const matrix_row wanted = {index->wanted, first->weight, 0};
    for (size_t k = 0; k < first->weight; k++) {
        const uint32_t column = first->entries[k].column;
        index->wanted[k] = first->entries[k];
        index->wanted[k].column = column - column % lift + (column + steps) % lift;
    }
    const uint32_t rows = index->matrix->rows, usual = first->index + steps;
    const matrix_row *found =
        usual < rows && compare_rows(&wanted, &index->rows[usual]) == 0
            ? &index->rows[usual]
            : bsearch(&wanted, index->sorted, rows, sizeof wanted, compare_rows);
    return found != NULL && !index->placed[found->index] ? found : NULL;
}

/* Takes this row as the first of a block row, and finds the others. */
static bool place_block_row(const row_index *index, const matrix_row *first, qc_code *code,
                            size_t block_row)
{
    const uint32_t lift = code->lift;
    for (const matrix_entry *at = first->entries; at < first->entries + first->weight; at++) {
        qc_block *block = qc_block_at(code, block_row, at->column / lift);
        if (block->scale != 0)
            return false;
        *block = (qc_block){(uint16_t)((lift - at->column % lift) % lift), (uint8_t)at->value};
    }
    for (uint32_t steps = 0; steps < lift; steps++) {
        const matrix_row *turned = find_turned(index, first, steps, lift);
        if (turned == NULL)
            return false;
        index->placed[turned->index] = true;
    }
    return true;
}

static qc_code *try_lift(const row_index *index, uint32_t lift)
{
    const sparse_matrix *matrix = index->matrix;
    error_msg ignored;
    qc_code *code =
        qc_code_new(matrix->field, lift, matrix->rows / lift, matrix->columns / lift, &ignored);
    memset(index->placed, 0, matrix->rows * sizeof *index->placed);
    for (size_t row = 0, block_row = 0; code != NULL && row < matrix->rows; row++) {
        if (!index->placed[row] && !place_block_row(index, &index->rows[row], code, block_row++)) {
            qc_code_free(code);
            code = NULL;
        }
    }
    return code;
}

qc_code *code_of_sparse_matrix(const sparse_matrix *matrix, error_msg *err)
{
    if (matrix->columns <= matrix->rows) {
        error_set(err, "%u rows and %u columns leave no key; a code needs more columns than rows",
                  matrix->rows, matrix->columns);
        return NULL;
    }
    const row_index index = index_rows(matrix);
    qc_code *code = NULL;
    for (uint32_t lift = matrix->rows; code == NULL && lift > 0; lift--)
        if (matrix->rows % lift == 0 && matrix->columns % lift == 0)
            code = try_lift(&index, lift);
    if (code == NULL)
        error_set(err,
                  "the matrix is not a grid of at most %d by %d shifted identities, so the decoder "
                  "cannot take it; use a quasi-cyclic code, with each block's columns side by side",
                  QC_MAX_ROWS, QC_MAX_COLUMNS);
    free(index.wanted);
    free(index.placed);
    free(index.sorted);
    free(index.rows);
    return code;
}
