/*
 * Reconciliation with a fixed QC code, which outlives both halves. Each is NULL if the code has no
 * sampling set or the alphabet does not fit.
 */
#ifndef QKDRECON_LIB_SCHEMES_BLOCKMDS_FIXED_H
#define QKDRECON_LIB_SCHEMES_BLOCKMDS_FIXED_H

#include "lib/schemes/blockmds/qc_code.h"
#include "lib/schemes/scheme.h"

/* Alice's half. */
reconciler *fixed_encoder_new(const qc_code *code, uint32_t alphabet, error_msg *err);
/* Bob's half: sum-product, then the MSC finish. */
reconciler *fixed_decoder_new(const qc_code *code, uint32_t alphabet, uint32_t iterations,
                              bool flooding, error_msg *err);

#endif
