/* Square parts of H that are made of whole block columns, and their determinant polynomials. */
#ifndef QKDRECON_LIB_SCHEMES_BLOCKMDS_QC_MINOR_H
#define QKDRECON_LIB_SCHEMES_BLOCKMDS_QC_MINOR_H

#include "lib/schemes/blockmds/qc_code.h"

/* A determinant takes time and memory in proportion to 2^rows. */
enum {
    QC_MINOR_MAX_ROWS = 8
};

/* These two go through all sets of `size` among so many block columns, each in rising order. */
void qc_column_set_first(uint16_t *set, size_t size);
bool qc_column_set_next(uint16_t *set, size_t size, size_t columns);
/* How many sets there are; rounded above 2^53, and possibly infinite. */
double qc_column_set_count(size_t size, size_t columns);

size_t qc_minor_scratch_bytes(const qc_code *code);

/* The determinant of a set of code->rows columns, over the ring of circulants. It lies in scratch.
 */
const uint8_t *qc_minor(const qc_code *code, const uint16_t *set, uint8_t *scratch);

/* The same with a syndrome in place of column set[replaced]: the numerator of Cramer's rule. */
const uint8_t *qc_minor_replacing(const qc_code *code, const uint16_t *set, size_t replaced,
                                  const uint8_t *syndrome, uint8_t *scratch);

#endif
