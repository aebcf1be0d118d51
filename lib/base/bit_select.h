/* Counting bits, and picking out those under a mask. */
#ifndef QKDRECON_LIB_BASE_BIT_SELECT_H
#define QKDRECON_LIB_BASE_BIT_SELECT_H

#include "lib/base/bitvec.h"

size_t bitvec_ones(const bitvec *vector);
/* Appends to an empty `out` the bits of `in` at which the equally long mask has the given value. */
void bitvec_select(bitvec *out, const bitvec *in, const bitvec *mask, bool value);

/* The kernels, on whole words. `flip` inverts the mask, and `out` has a word to spare. */
size_t bit_select_ones_avx2(const uint64_t *words, size_t count);
void bit_select_avx2(uint64_t *out, const uint64_t *in, const uint64_t *mask, uint64_t flip,
                     size_t count);

#endif
