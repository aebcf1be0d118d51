/* The rate-adaptive scheme of protocol version 1, for an alphabet of 2 to 4096 symbols. */
#ifndef QKDRECON_LIB_SCHEMES_VERSION1_VERSION1_H
#define QKDRECON_LIB_SCHEMES_VERSION1_VERSION1_H

#include "lib/schemes/scheme.h"

/* Alice's half. She opens with a probe, then sends what Bob asks for. */
reconciler *version1_encoder_new(uint32_t alphabet, adaptive_effort effort);
/* Bob's half. He chooses the codes, and decodes. */
reconciler *version1_decoder_new(uint32_t alphabet, adaptive_effort effort);

#endif
