/* Cutting a block into its parts, and reconciling those side by side. */
#ifndef QKDRECON_LIB_BLOCK_PARTS_H
#define QKDRECON_LIB_BLOCK_PARTS_H

#include "lib/block/block.h"

/* Opens a session for each part, by the mask, or with NULL for all kept symbols as one part. False
 * if a part would be empty. */
bool parts_begin(block_state *self, const bitvec *mask);

/* Whether a message has a parcel for each part, and no more. */
bool parts_fit(const block_state *self, const block_message *in);

/*
 * One turn of every session that is still running; `in` is NULL for Alice's first. Once all have
 * finished, the parts hold x_S instead of their symbols, and are weighed.
 */
reconcile_step parts_reconcile(block_state *self, const block_message *in, block_message *out,
                               error_msg *err);

/* A block in one piece drops its wrong frames. One in two parts is lost with any. */
void parts_narrow_search(block_state *self, const bitvec *differing);

#endif
