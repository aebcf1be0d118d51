/* How long a block is, for the daemons and for the tool that foretells them. */
#ifndef QKDRECON_NODE_BASE_BLOCK_SIZE_H
#define QKDRECON_NODE_BASE_BLOCK_SIZE_H

#include "lib/schemes/tree/tree_block.h"
#include "node/base/config.h"

/* The default of block_symbols with a fixed code and in version 1, which both unpack bits. */
static inline uint64_t block_size_modest(uint32_t alphabet)
{
    return alphabet == 2 ? 1 << 21 : 1 << 20;
}

/* The default of block_symbols, unless the store is too small for it. */
static inline uint64_t block_size_usual(uint32_t alphabet, bool fixed_code)
{
    return fixed_code ? block_size_modest(alphabet) : tree_usual_block(alphabet);
}

/* A full block is cut to its sample and whole frames, unless sifting will decide its length. */
static inline uint64_t block_size_full(const node_config *config, reconciler *scheme)
{
    const uint64_t block_symbols = config->block_symbols;
    const uint64_t sample = scheme->wanted_sample(scheme, block_symbols);
    return config->model.sifts || sample + scheme->granule > block_symbols
               ? block_symbols
               : block_symbols - (block_symbols - sample) % scheme->granule;
}

#endif
