/* For tests that drive the two state machines of a block themselves. */
#ifndef QKDRECON_TESTS_SUPPORT_BLOCK_PAIR_H
#define QKDRECON_TESTS_SUPPORT_BLOCK_PAIR_H

#include "lib/block/block.h"
#include "lib/simulation/synthetic.h"

/* Copies them. */
symbol_array symbols_from(const uint16_t *symbols, size_t count, uint32_t alphabet);

/* Gives both blocks their symbols, after block_init. */
void block_pair_fill(block_state *alice, block_state *bob, synthetic *source);

#endif
