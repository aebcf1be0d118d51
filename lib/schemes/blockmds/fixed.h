/* Alice's half of reconciliation with a fixed QC code. */
#ifndef QKDRECON_LIB_SCHEMES_BLOCKMDS_FIXED_H
#define QKDRECON_LIB_SCHEMES_BLOCKMDS_FIXED_H

#include "lib/schemes/blockmds/qc_code.h"
#include "lib/schemes/scheme.h"

/* The code outlives the result. NULL if it has no sampling set or the alphabet does not fit. */
reconciler *fixed_encoder_new(const qc_code *code, uint32_t alphabet, error_msg *err);

/* Bob's half of reconciliation with a fixed QC code: sum-product, then the MSC finish. */

/* The code outlives the result. NULL if it has no sampling set or the alphabet does not fit. */
reconciler *fixed_decoder_new(const qc_code *code, uint32_t alphabet, uint32_t iterations,
                              bool flooding, error_msg *err);

#endif
