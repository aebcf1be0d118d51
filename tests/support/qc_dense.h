/* Slow, plain counterparts of the QC code routines, which share no arithmetic with them. */
#ifndef QKDRECON_TESTS_QC_DENSE_H
#define QKDRECON_TESTS_QC_DENSE_H

#include "lib/base/prng.h"
#include "lib/schemes/blockmds/qc_code.h"

/* Shift and add, modulo the field's polynomial. */
uint8_t dense_multiply(const gf_field *field, uint8_t a, uint8_t b);

/* The entry of H, from the paper's definition. */
uint8_t dense_entry(const qc_code *code, size_t check, size_t symbol);

/* By Gaussian elimination, the rank of the first taken[j] symbols of each block column j. */
size_t dense_rank(const qc_code *code, const uint32_t *taken);

/* Each block is empty with the given probability. */
qc_code *random_qc_code(prng *random, uint32_t field, uint32_t lift, uint32_t rows,
                        uint32_t columns, double empty);

#endif
