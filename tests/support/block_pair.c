#include "tests/support/block_pair.h"

#include <stdlib.h>

#include "common/runtime/memory.h"

void block_pair_fill(block_state *alice, block_state *bob, synthetic *source)
{
    const size_t count = alice->evidence.symbols;
    uint16_t *both = xcalloc(2 * count, sizeof *both);
    synthetic_fill(source, both, both + count, count);
    alice->symbols = symbols_from(both, count, source->model.alphabet);
    bob->symbols = symbols_from(both + count, count, source->model.alphabet);
    free(both);
}
