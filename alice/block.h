/* Alice's side of a block, from Bob's answer to her offer up to the hashed key. */
#ifndef QKDRECON_ALICE_BLOCK_H
#define QKDRECON_ALICE_BLOCK_H

#include "node/block/block.h"

block_turn alice_block_turn;

#endif
