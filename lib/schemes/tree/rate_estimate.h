/* Estimates how often a plane is wrong in clean symbols, from what is known of its spine. */
#ifndef QKDRECON_LIB_SCHEMES_TREE_RATE_ESTIMATE_H
#define QKDRECON_LIB_SCHEMES_TREE_RATE_ESTIMATE_H

#include "lib/schemes/tree/frame_view.h"
#include "lib/schemes/tree/tree_plan.h"

/* Parities of `degree` clean bits each, and how many of them Bob had wrong. */
typedef struct {
    double degree, count, wrong;
} parity_count;

typedef struct {
    double expected, deviation; /* the model's rate, and its relative error; or 0 and 0 */
    double least;               /* no lower rate is considered */
    parity_count sampled;
} rate_prior;

typedef struct {
    double rate;                /* the median */
    double low, cautious, sure; /* the true rate is above these with 84%, 97.5% and 99.9% */
    double deviation;           /* of its logarithm */
} rate_estimate;

/* Whether the lowest plane is a single leaf, and has a syndrome at hand. */
bool rate_estimate_has_syndrome(const frame_view *view, const tree_plan *plan);

/* Uses that, the plan's ladder, and the node of the spine that is decoded, unless it has no bits.
 */
rate_estimate rate_estimate_from(const rate_prior *prior, const frame_view *view,
                                 const tree_plan *plan, size_t spine_bits);

#endif
