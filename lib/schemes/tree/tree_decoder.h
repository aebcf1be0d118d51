/* Bob's half of the tree scheme. He designs the trees, and decodes. */
#ifndef QKDRECON_LIB_SCHEMES_TREE_TREE_DECODER_H
#define QKDRECON_LIB_SCHEMES_TREE_TREE_DECODER_H

#include "lib/schemes/adaptive/adaptive.h"
#include "lib/schemes/reconciler.h"

/* For an alphabet of 2 to 4096 symbols. */
reconciler *tree_decoder_new(uint32_t alphabet, adaptive_effort effort);

#endif
