/* Every spent symbol ends up in a block's record, and every finished block in one line of the log.
 */
#ifndef QKDRECON_NODE_FLIGHT_ACCOUNTS_H
#define QKDRECON_NODE_FLIGHT_ACCOUNTS_H

#include "node/base/context.h"

void accounts_record(node *self, block_record *record, block_outcome outcome);

/* After a start: the blocks that were in flight count as interrupted. */
void accounts_close_unfinished(node *self);
/* Spends symbols whose offers never arrived, and counts them as one interrupted block. */
void accounts_skip_to(node *self, uint64_t position);
/* Pending blocks up to key_end are in both stores. If that is final, the others never will be. */
void accounts_confirm_keys(node *self, uint64_t key_end, bool final);

#endif
