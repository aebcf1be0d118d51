#include "tests/support/block_pair.h"

#include <stdlib.h>
#include <string.h>

#include "lib/base/bitvec.h"
#include "lib/base/memory.h"

symbol_array symbols_from(const uint16_t *symbols, size_t count, uint32_t alphabet)
{
    symbol_array made = {.count = count};
    if (alphabet == 2) {
        bitvec_resize(&made.bits, count);
        bitplane_pack(made.bits.words, symbols, count, 0);
    } else {
        made.wide =
            memcpy(secret_alloc_unset(count, sizeof *symbols), symbols, count * sizeof *symbols);
    }
    return made;
}

void block_pair_fill(block_state *alice, block_state *bob, synthetic *source)
{
    const size_t count = alice->evidence.symbols;
    uint16_t *both = xcalloc(2 * count, sizeof *both);
    synthetic_fill(source, both, both + count, count);
    alice->symbols = symbols_from(both, count, source->model.alphabet);
    bob->symbols = symbols_from(both + count, count, source->model.alphabet);
    free(both);
}
