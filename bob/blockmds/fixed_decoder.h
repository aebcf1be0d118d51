/* Bob's half of reconciliation with a fixed QC code: sum-product, then the MSC finish. */
#ifndef QKDRECON_BOB_BLOCKMDS_FIXED_DECODER_H
#define QKDRECON_BOB_BLOCKMDS_FIXED_DECODER_H

#include "common/blockmds/qc_code.h"
#include "common/reconcile/reconciler.h"

/* The code outlives the result. NULL if it has no sampling set or the alphabet does not fit. */
reconciler *fixed_decoder_new(const qc_code *code, uint32_t alphabet, uint32_t iterations,
                              bool flooding, error_msg *err);

#endif
