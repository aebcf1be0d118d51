/* Alice's half of protocol version 1's rate-adaptive scheme. She opens with a probe, then sends
 * what Bob asks for.
 */
#ifndef QKDRECON_LIB_SCHEMES_VERSION1_VERSION1_H
#define QKDRECON_LIB_SCHEMES_VERSION1_VERSION1_H

#include "lib/schemes/scheme.h"

/* For an alphabet of 2 to 4096 symbols. */
reconciler *version1_encoder_new(uint32_t alphabet, adaptive_effort effort);

/* Bob's half of protocol version 1's rate-adaptive scheme. He chooses the codes, and decodes. */

/* For an alphabet of 2 to 4096 symbols. */
reconciler *version1_decoder_new(uint32_t alphabet, adaptive_effort effort);

#endif
