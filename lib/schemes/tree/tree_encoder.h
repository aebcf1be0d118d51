/* Alice's half of the tree scheme. She splits as Bob asks, and sends the checks. */
#ifndef QKDRECON_LIB_SCHEMES_TREE_TREE_ENCODER_H
#define QKDRECON_LIB_SCHEMES_TREE_TREE_ENCODER_H

#include "lib/schemes/adaptive/adaptive.h"
#include "lib/schemes/reconciler.h"

/* For an alphabet of 2 to 4096 symbols. */
reconciler *tree_encoder_new(uint32_t alphabet, adaptive_effort effort);

#endif
