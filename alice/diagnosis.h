/* Why a block gives no key. */
#ifndef QKDRECON_ALICE_DIAGNOSIS_H
#define QKDRECON_ALICE_DIAGNOSIS_H

#include "node/block/block.h"

/* Whether its errors are near those of unrelated data, and so far above any that could give key. */
bool diagnosis_unrelated(const block_state *self);
/* From the errors and the leak so far. */
block_outcome diagnosis_of(const block_state *self);

#endif
