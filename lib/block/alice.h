/* Alice's side of a block, from Bob's answer to her offer up to the hashed key. */
#ifndef QKDRECON_LIB_BLOCK_ALICE_H
#define QKDRECON_LIB_BLOCK_ALICE_H

#include "lib/block/block.h"

block_turn alice_block_turn;

#endif
