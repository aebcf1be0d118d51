/* Alice's half of protocol version 1's rate-adaptive scheme. She opens with a probe, then sends
 * what Bob asks for.
 */
#ifndef QKDRECON_LIB_SCHEMES_VERSION1_VERSION1_ENCODER_H
#define QKDRECON_LIB_SCHEMES_VERSION1_VERSION1_ENCODER_H

#include "lib/schemes/adaptive/adaptive.h"
#include "lib/schemes/reconciler.h"

/* For an alphabet of 2 to 4096 symbols. */
reconciler *version1_encoder_new(uint32_t alphabet, adaptive_effort effort);

#endif
