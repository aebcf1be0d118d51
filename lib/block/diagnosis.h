/* Why a block gives no key. */
#ifndef QKDRECON_LIB_BLOCK_DIAGNOSIS_H
#define QKDRECON_LIB_BLOCK_DIAGNOSIS_H

#include "lib/block/block.h"

/* Whether its errors are near those of unrelated data, and so far above any that could give key. */
bool diagnosis_unrelated(const block_state *self);
/* From the errors and the leak so far. Both note in the record how long a block key would need. */
block_outcome diagnose(block_state *self);
/* For a block that cannot even fill a frame. */
block_outcome diagnose_too_short(block_state *self);

#endif
