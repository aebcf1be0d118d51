/* How long a block's key may be. docs/security.md derives the formulas. */
#ifndef QKDRECON_LIB_BOUNDS_BOUND_H
#define QKDRECON_LIB_BOUNDS_BOUND_H

#include <stddef.h>

#include "lib/bounds/model.h"

#define USUAL_EPS_SEC 1e-10

typedef struct {
    double bits;        /* the smooth min-entropy of the kept symbols, before any leak */
    double margin_bits; /* what hashing costs */
    /* The terms behind `bits`, where the model has them. */
    double phase_error_rate, vacuum_bits, single_bits;
} entropy_bound;

/* Whether a block is cut into two parts that test each other, instead of giving up a sample. */
bool bound_has_parts(const security_model *model, size_t granule);

/* Whether symbols that do not fill a frame are dropped unseen, where sampling them would cost
 * double or would mix the bases. */
bool bound_drops_remainder(const security_model *model);

/* For a block in one piece. */
entropy_bound bound_of_block(const security_model *model, const block_evidence *evidence);
/* For one of two parts, given at most so many errors in the other. */
entropy_bound bound_of_part(const security_model *model, uint64_t symbols, uint64_t other_symbols,
                            uint64_t other_errors);

/* The secure length, in whole bytes, once `lost_bits` were disclosed or left out of the hash. */
uint64_t bound_key_bytes(const entropy_bound *bound, uint64_t lost_bits);

/* The entropy of the kept symbols if this error rate were known exactly. For diagnosis only. */
double bound_asymptotic_bits(const security_model *model, const block_evidence *evidence,
                             double error_rate);

#endif
