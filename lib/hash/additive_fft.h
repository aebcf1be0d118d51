/*
 * Correlation over GF(2^64) by a truncated additive FFT: out[i] = the sum of a[i + j] b[j].
 *
 * Multiplying by b is "evaluate, multiply, interpolate". Correlating with b is the transpose of
 * that, so it needs only as many points as a has cells:
 *     weigh(a); evaluate(b); multiply(a, b); sum(a)
 * Every step works in place on an array of `capacity` cells, and ignores what lies past `length`.
 */
#ifndef QKDRECON_LIB_HASH_ADDITIVE_FFT_H
#define QKDRECON_LIB_HASH_ADDITIVE_FFT_H

#include "lib/base/workers.h"
#include "lib/hash/carryless.h"

typedef struct {
    size_t points, capacity;
    const carryless_kernel *kernel;
    workers *pool; /* NULL when the transform is too small to share */
} additive_fft;

/* The least power of two that is at least points. */
size_t additive_fft_capacity(size_t points);
/* The cells of b and those of the output must together be at most `points`. */
additive_fft additive_fft_plan(size_t points, const carryless_kernel *kernel, workers *pool);

void additive_fft_evaluate(const additive_fft *fft, uint64_t *b, size_t length);
/* The transpose of interpolation. */
void additive_fft_weigh(const additive_fft *fft, uint64_t *a, size_t length);
void additive_fft_multiply(const additive_fft *fft, uint64_t *a, const uint64_t *b);
/* The transpose of evaluation; it leaves `length` cells of output. */
void additive_fft_sum(const additive_fft *fft, uint64_t *a, size_t length);

#endif
