/*
 * Bob's side of the polar transform. A belief is a log-likelihood ratio in 64ths of a bit, positive
 * for a zero. A word is 64 beliefs. The kernels agree to the last bit.
 */
#ifndef QKDRECON_LIB_SCHEMES_TREE_BOB_KERNEL_H
#define QKDRECON_LIB_SCHEMES_TREE_BOB_KERNEL_H

#include <stddef.h>
#include <stdint.h>

typedef int16_t belief;

enum {
    BELIEF_PER_BIT = 64,
    BELIEF_LANES = 16,
    BELIEF_CERTAIN = (1 << 14) - 1, /* so that a sum of two fits */
    /* log2(1 + 2^-x) is within 0.025 of (1 - x / 8)^4, and is taken as zero beyond 8 bits. */
    BELIEF_BEND = 8 * BELIEF_PER_BIT,
    /*
     * The decoder counts in quarters of a bit, up to 20 bits. Its rounding punishes a prior that
     * is too weak far more than one too strong, so each gains a twentieth, up to a limit.
     */
    PRIOR_SHIFT = 4,
    PRIOR_STRONGEST = 80,
    PRIOR_GAIN = (1 << 16) / 20,
    PRIOR_MOST_GAINED = 14
};

typedef struct {
    /* One belief for each bit that is zero, and its opposite kind for each one. */
    void (*from_bits)(belief *out, const uint64_t *bits, size_t words, belief zero, belief one);
    /* The beliefs in a XOR b. The count is a multiple of the lanes, here and in `right`. */
    void (*left)(belief *out, const belief *a, const belief *b, size_t count);
    /* The beliefs in b, once a XOR b is known to be `sums`. */
    void (*right)(belief *out, const belief *a, const belief *b, const uint64_t *sums,
                  size_t count);
    /* Minus the logarithm of the chance of these bits. It reads up to whole lanes. */
    int32_t (*surprise)(const belief *in, const uint64_t *bits, size_t count);
    /* The likeliest bits, and the least magnitude in each word. */
    void (*decide)(uint64_t *bits, uint16_t *weakest, const belief *in, size_t words);
    /* For the decoder of binary_kernel.h. This count is a multiple of 32. */
    void (*to_priors)(int8_t *out, const belief *in, size_t count);
} belief_kernel;

extern const belief_kernel belief_kernel_portable, belief_kernel_avx2;

const belief_kernel *belief_kernel_fastest(void);

#endif
