/* Looks among the other columns of two tables for the bases that their symbols were not sifted by.
 */
#ifndef QKDRECON_CLI_COMPARE_BASIS_COLUMNS_H
#define QKDRECON_CLI_COMPARE_BASIS_COLUMNS_H

#include "cli/compare/comparison.h"
#include "lib/formats/keys/table_preview.h"

typedef struct {
    preview_word symbol[2], basis[2]; /* the columns, at Alice and at Bob */
    preview_word labels[2];           /* of the bases, the commoner first */
    error_count sifted;               /* in the rows that were looked at */
} basis_columns;

/* True if the errors gather where two columns with the same two labels differ. */
bool basis_columns_find(const comparison *files, basis_columns *found);

#endif
