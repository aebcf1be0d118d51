/* How long a block is, for the daemons and for the tool that foretells them. */
#ifndef QKDRECON_NODE_BASE_BLOCK_SIZE_H
#define QKDRECON_NODE_BASE_BLOCK_SIZE_H

#include "common/reconcile/reconciler.h"

/* The default of block_symbols. */
static inline uint64_t block_size_usual(uint32_t alphabet)
{
    return alphabet == 2 ? 1 << 21 : 1 << 20;
}

/* A full block is cut to its sample and whole frames. */
static inline uint64_t block_size_full(uint64_t block_symbols, reconciler *scheme)
{
    const uint64_t sample = scheme->wanted_sample(scheme, block_symbols);
    return sample + scheme->granule > block_symbols
               ? block_symbols
               : block_symbols - (block_symbols - sample) % scheme->granule;
}

#endif
