/* Bob's side of a block, from Alice's offer up to the hashed key. */
#ifndef QKDRECON_BOB_BLOCK_H
#define QKDRECON_BOB_BLOCK_H

#include "node/block/block.h"

block_turn bob_block_turn;

#endif
