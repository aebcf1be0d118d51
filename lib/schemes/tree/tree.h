/* The tree scheme, for an alphabet of 2 to 4096 symbols. See docs/reconciliation.md. */
#ifndef QKDRECON_LIB_SCHEMES_TREE_TREE_H
#define QKDRECON_LIB_SCHEMES_TREE_TREE_H

#include "lib/schemes/scheme.h"

/* Alice's half. She splits as Bob asks, and sends the checks. */
reconciler *tree_encoder_new(uint32_t alphabet, adaptive_effort effort);
/* Bob's half. He designs the trees, and decodes. */
reconciler *tree_decoder_new(uint32_t alphabet, adaptive_effort effort);

/* The block that gives two frames, one for each of two workers, of a length that was found best. */
size_t tree_usual_block(uint32_t alphabet);

#endif
