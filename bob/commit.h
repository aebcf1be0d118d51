/* The steps of a block at which Bob commits: spending its symbols, and storing its key. */
#ifndef QKDRECON_BOB_COMMIT_H
#define QKDRECON_BOB_COMMIT_H

#include "node/node.h"

bool commit_receive(node *self, block_message *in, error_msg *err);
/* Spends an authentication key on the verdict that accepts a block. */
void commit_send_verdict(node *self, flight *which);

#endif
