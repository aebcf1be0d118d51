/* Bob's side of a block, from Alice's offer up to the hashed key. */
#ifndef QKDRECON_LIB_BLOCK_BOB_H
#define QKDRECON_LIB_BLOCK_BOB_H

#include "lib/block/block.h"

block_turn bob_block_turn;

#endif
