/* What a device states about one input. */
#ifndef QKDRECON_LIB_BOUNDS_CLAIM_H
#define QKDRECON_LIB_BOUNDS_CLAIM_H

#include "lib/bounds/decoy.h"

typedef enum {
    CLAIM_NONE,
    CLAIM_MIN_ENTROPY,
    CLAIM_DECOY,
} claim_kind;

typedef struct {
    claim_kind kind;
    double min_entropy; /* bits a symbol */
    decoy_counts counts;
    uint32_t listed_levels; /* as read from a file; neither stored nor sent */
} entropy_claim;

#endif
