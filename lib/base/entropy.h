/* Entropy functions, in bits. */
#ifndef QKDRECON_LIB_BASE_ENTROPY_H
#define QKDRECON_LIB_BASE_ENTROPY_H

#include <stdint.h>

/* h_d(x) = h(x) + x log2(d - 1), held at its peak of log2 d once x >= 1 - 1/d. */
double entropy_symmetric(double error_rate, uint32_t alphabet);

#endif
