/* The error rate of the lowest plane, from the sample, earlier blocks and unsatisfied checks. */
#ifndef QKDRECON_LIB_SCHEMES_VERSION1_PLANE_ESTIMATE_H
#define QKDRECON_LIB_SCHEMES_VERSION1_PLANE_ESTIMATE_H

#include "lib/schemes/adaptive/binary_decoder.h"
#include "lib/schemes/adaptive/channel_history.h"

/* The decoder's word must be Bob's own `bits` bits. It may have no checks. */
channel_belief plane_estimate(const channel_forecast *forecast, const binary_decoder *decoder,
                              size_t bits);

#endif
