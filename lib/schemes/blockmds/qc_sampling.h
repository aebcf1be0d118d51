/* Finding a sampling set S: one whose complement is an invertible submatrix of H. */
#ifndef QKDRECON_LIB_SCHEMES_BLOCKMDS_QC_SAMPLING_H
#define QKDRECON_LIB_SCHEMES_BLOCKMDS_QC_SAMPLING_H

#include "lib/schemes/blockmds/qc_code.h"

typedef enum {
    QC_SAMPLING_FOUND,
    QC_SAMPLING_NONE,     /* the checks are linearly dependent */
    QC_SAMPLING_TOO_HARD, /* the elimination reached its limit on memory or work */
} qc_sampling_result;

/*
 * S is all but the first dropped[j] symbols of each block column j. It is found by exact
 * elimination and depends on the code alone. Nodes must agree on it, so any change in the choice
 * of pivots is a change of protocol. Unless a set is found, err says why.
 */
qc_sampling_result qc_sampling_find(const qc_code *code, uint32_t *dropped, error_msg *err);

#endif
