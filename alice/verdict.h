/* The end of a block at Alice: she checks Bob's seal on his verdict, and commits. */
#ifndef QKDRECON_ALICE_VERDICT_H
#define QKDRECON_ALICE_VERDICT_H

#include "node/base/context.h"

bool verdict_receive(node *owner, block_message *in, error_msg *err);
/* Stores the key as pending, and tells Bob to store his. */
void verdict_commit(node *owner, flight *which);

#endif
