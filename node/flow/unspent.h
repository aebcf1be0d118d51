/* The front of the stream of paired symbols, from which each block is cut. */
#ifndef QKDRECON_NODE_FLOW_UNSPENT_H
#define QKDRECON_NODE_FLOW_UNSPENT_H

#include "common/store/spool.h"
#include "node/base/context.h"

/* The evidence for the next symbols. False if that many do not make a valid block. */
bool unspent_survey(const node *owner, uint64_t symbols, block_evidence *evidence);
/* Spends symbols that were surveyed, and says where in the spool they lie. The caller frees that.
 */
spool_span *unspent_take(node *owner, uint64_t symbols, size_t *count);

#endif
