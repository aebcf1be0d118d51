/*
 * The inner loops of sum-product over GF(q), with vector lanes along the circulant.
 *
 * Checks work in floats. Beliefs and messages are kept as levels: the top 16 bits of a float, which
 * are its base-2 logarithm in 128ths, to within 0.09. So symbols multiply and divide by adding and
 * subtracting, and neither conversion costs more than a shift.
 *
 * The beliefs of a block column are q planes of `stride` levels, one plane for each field element.
 * A plane repeats its start after the lift, so a load that begins below the lift never wraps.
 */
#ifndef QKDRECON_LIB_SCHEMES_BLOCKMDS_GF_KERNEL_H
#define QKDRECON_LIB_SCHEMES_BLOCKMDS_GF_KERNEL_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
    GF_MAX_LANES = 16,
    GF_SCRATCH_BYTES = 4 * 2 * GF_MAX_LANES
};

typedef int16_t gf_level;

typedef struct {
    uint32_t bits; /* of a field element */
    size_t lift;
    size_t stride; /* a multiple of GF_MAX_LANES, and at least that much above the lift */
} gf_shape;

/* The level of element b at position r is planes[offsets[b] + (r + shift) % lift]. */
typedef struct {
    const gf_level *planes;
    const uint32_t *offsets;
    size_t shift;
} gf_view;

/* One circulant, seen from its checks: position r is check r, element b is scale * symbol. */
typedef struct {
    gf_view beliefs;
    gf_view gathered;  /* flooding only: the prior times this iteration's messages so far */
    gf_level *updated; /* receives the column's new planes */
} gf_edge;

typedef struct {
    const gf_edge *edges;
    size_t degree;
    const uint8_t *syndrome;
    gf_level *messages; /* degree * q * stride, in an order of the kernel's own */
    void *scratch;      /* (degree + 2) * q * GF_SCRATCH_BYTES */
    bool first_visit;   /* the messages hold nothing yet */
    bool flooding;
} gf_layer;

/* All kernels give the same bits. Arrays along the circulant have room for `stride` entries. */
typedef struct {
    /* Fills plane x from priors[x * q + received[r]]. */
    void (*load_priors)(const gf_shape *shape, gf_level *planes, const float *priors,
                        const uint8_t *received);
    void (*update_layer)(const gf_shape *shape, const gf_layer *layer);
    /* Each position's likeliest element. */
    void (*decide)(const gf_shape *shape, const gf_view *beliefs, uint8_t *word);
    /* The probability of each position's likeliest element. */
    void (*weigh)(const gf_shape *shape, const gf_view *beliefs, float *confidence);
} gf_kernel;

extern const gf_kernel gf_kernel_portable, gf_kernel_avx2;

#endif
