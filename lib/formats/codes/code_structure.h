/* Finds the quasi-cyclic structure of a matrix that a file lists entry by entry. */
#ifndef QKDRECON_LIB_FORMATS_CODES_CODE_STRUCTURE_H
#define QKDRECON_LIB_FORMATS_CODES_CODE_STRUCTURE_H

#include "lib/schemes/blockmds/qc_code.h"

typedef struct {
    uint32_t row, column, value;
} matrix_entry;

typedef struct {
    uint32_t field, rows, columns;
    matrix_entry *entries;
    size_t count;
} sparse_matrix;

/* By row and then by column. Fails if two are in one place. */
bool sparse_matrix_sort(sparse_matrix *matrix, error_msg *err);

/*
 * The sorted matrix as a code, with the largest lift that fits it. The columns stay as they are;
 * the rows, whose order means nothing, may come in any. A small matrix always fits the lift 1.
 */
qc_code *code_of_sparse_matrix(const sparse_matrix *matrix, error_msg *err);

#endif
