/* Tables of priors for gf_frame, q * q floats to free. They come from public data only. */
#ifndef QKDRECON_LIB_SCHEMES_BLOCKMDS_FIXED_PRIORS_H
#define QKDRECON_LIB_SCHEMES_BLOCKMDS_FIXED_PRIORS_H

#include "lib/schemes/blockmds/fixed_session.h"

/* For raw symbols that cross a symmetric channel with this error rate. */
float *fixed_priors_symmetric(const fixed_framing *framing, double error_rate);

/* From a block's sample. It may be empty or free of errors. */
float *fixed_priors_from_sample(const fixed_framing *framing, const reconcile_input *input);

#endif
