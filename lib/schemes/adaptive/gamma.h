/* Elias's gamma code, for a positive number of k + 1 bits: k zeros, a one, and the low k bits. */
#ifndef QKDRECON_LIB_SCHEMES_ADAPTIVE_GAMMA_H
#define QKDRECON_LIB_SCHEMES_ADAPTIVE_GAMMA_H

#include "lib/base/bitvec.h"

enum {
    GAMMA_MAX_BITS = 24
};

static inline void gamma_put(bitvec *out, uint32_t value)
{
    const unsigned tail = bit_width(value >> 1);
    bitvec_put(out, UINT64_C(1) << tail, tail + 1);
    bitvec_put(out, value ^ UINT64_C(1) << tail, tail);
}

/* Gives zero for a number that is too long. */
static inline uint32_t gamma_get(bit_reader *in)
{
    for (unsigned tail = 0; tail < GAMMA_MAX_BITS; tail++) {
        if (bit_reader_get(in, 1) == 1)
            return UINT32_C(1) << tail | (uint32_t)bit_reader_get(in, tail);
    }
    return 0;
}

#endif
