/*
 * Logarithms and entropies. Both nodes must reach the same key length, and libm's last bit differs
 * between CPUs and versions, so the portable_ functions use only operations that IEEE 754 defines
 * exactly. Each is right to a few units in the last place.
 */
#ifndef QKDRECON_LIB_BASE_MATHS_H
#define QKDRECON_LIB_BASE_MATHS_H

#include <stdint.h>

/* Minus infinity at 0, and NaN below. The binary logarithm is exact at powers of two. */
double portable_log(double x);
double portable_log2(double x);
double portable_exp(double x);

/* h_d(x) = h(x) + x log2(d - 1) in bits, held at its peak of log2 d once x >= 1 - 1/d. */
double portable_entropy(double rate, uint32_t alphabet);

/*
 * ln n! - (n ln n - n), which is small. Sums of log-factorials lose their digits to cancellation;
 * written with this and the deviance, they keep them at any size.
 */
double portable_log_factorial_excess(uint64_t n);
/* observed ln(observed / expected) - observed + expected, also where the two nearly agree. */
double portable_deviance(double observed, double expected);

/* h_d by libm, which is faster: for estimates, and for protocol 1's lengths. */
double entropy_symmetric(double error_rate, uint32_t alphabet);

#endif
