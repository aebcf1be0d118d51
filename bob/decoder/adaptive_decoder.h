/* Bob's half of the rate-adaptive scheme. He chooses the codes, and decodes. */
#ifndef QKDRECON_DECODER_ADAPTIVE_DECODER_H
#define QKDRECON_DECODER_ADAPTIVE_DECODER_H

#include "common/code/adaptive.h"
#include "common/code/reconciler.h"

/* For an alphabet of 2 to 4096 symbols. */
reconciler *adaptive_decoder_new(uint32_t alphabet, adaptive_effort effort);

#endif
