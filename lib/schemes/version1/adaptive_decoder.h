/* Bob's half of protocol version 1's rate-adaptive scheme. He chooses the codes, and decodes. */
#ifndef QKDRECON_LIB_SCHEMES_VERSION1_ADAPTIVE_DECODER_H
#define QKDRECON_LIB_SCHEMES_VERSION1_ADAPTIVE_DECODER_H

#include "lib/schemes/adaptive/adaptive.h"
#include "lib/schemes/reconciler.h"

/* For an alphabet of 2 to 4096 symbols. */
reconciler *version1_decoder_new(uint32_t alphabet, adaptive_effort effort);

#endif
