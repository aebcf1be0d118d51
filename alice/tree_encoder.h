/* Alice's half of the tree scheme. She splits as Bob asks, and sends the checks. */
#ifndef QKDRECON_ALICE_TREE_ENCODER_H
#define QKDRECON_ALICE_TREE_ENCODER_H

#include "common/adaptive/adaptive.h"
#include "common/reconcile/reconciler.h"

/* For an alphabet of 2 to 4096 symbols. */
reconciler *tree_encoder_new(uint32_t alphabet, adaptive_effort effort);

#endif
