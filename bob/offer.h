/* Bob checks the block that Alice offers against his own records, and spends its symbols. */
#ifndef QKDRECON_BOB_OFFER_H
#define QKDRECON_BOB_OFFER_H

#include "node/node.h"

/* After a success, the block is in flight and has yet to accept the message. */
bool offer_take(node *self, const block_message *in, error_msg *err);

#endif
