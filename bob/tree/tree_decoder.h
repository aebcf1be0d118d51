/* Bob's half of the tree scheme. He designs the trees, and decodes. */
#ifndef QKDRECON_BOB_TREE_TREE_DECODER_H
#define QKDRECON_BOB_TREE_TREE_DECODER_H

#include "common/adaptive/adaptive.h"
#include "common/reconcile/reconciler.h"

/* For an alphabet of 2 to 4096 symbols. */
reconciler *tree_decoder_new(uint32_t alphabet, adaptive_effort effort);

#endif
