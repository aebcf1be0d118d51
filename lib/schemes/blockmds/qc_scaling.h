/* Scaling matrices that are MDS and have no zero entry. */
#ifndef QKDRECON_LIB_SCHEMES_BLOCKMDS_QC_SCALING_H
#define QKDRECON_LIB_SCHEMES_BLOCKMDS_QC_SCALING_H

#include "lib/base/prng.h"
#include "lib/schemes/blockmds/qc_code.h"

enum {
    QC_SCALING_MAX_ROWS = 5
};

/* The most columns that such a matrix can have, for 2 to 5 rows and a field of 4 or more. */
uint32_t qc_scaling_max_columns(uint32_t field, uint32_t rows);

/* Sets every block's scale: the paper's Vandermonde matrix if the field is large enough for it. */
void qc_scaling_fill(qc_code *code, prng *random);

#endif
