/* Decodes a leaf with dense checks: trusts all but the weakest beliefs, and solves for those. */
#ifndef QKDRECON_LIB_SCHEMES_TREE_DENSE_SOLVE_H
#define QKDRECON_LIB_SCHEMES_TREE_DENSE_SOLVE_H

#include <stdbool.h>

#include "lib/schemes/tree/belief_kernel.h"

/* Writes a word of so many bits, and returns whether it has Alice's rows of checks. */
bool dense_solve(uint64_t *word, const belief *beliefs, size_t bits, const uint64_t *checks,
                 uint32_t rows);

#endif
