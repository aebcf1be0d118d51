/* Alice's half of the tree scheme. She splits as Bob asks, and sends the checks. */
#ifndef QKDRECON_LIB_SCHEMES_TREE_TREE_H
#define QKDRECON_LIB_SCHEMES_TREE_TREE_H

#include "lib/schemes/scheme.h"

/* For an alphabet of 2 to 4096 symbols. */
reconciler *tree_encoder_new(uint32_t alphabet, adaptive_effort effort);

/* Bob's half of the tree scheme. He designs the trees, and decodes. */

/* For an alphabet of 2 to 4096 symbols. */
reconciler *tree_decoder_new(uint32_t alphabet, adaptive_effort effort);

#endif
