/* Alice's half of reconciliation with a fixed QC code. */
#ifndef QKDRECON_ALICE_FIXED_ENCODER_H
#define QKDRECON_ALICE_FIXED_ENCODER_H

#include "common/blockmds/qc_code.h"
#include "common/reconcile/reconciler.h"

/* The code outlives the result. NULL if it has no sampling set or the alphabet does not fit. */
reconciler *fixed_encoder_new(const qc_code *code, uint32_t alphabet, error_msg *err);

#endif
