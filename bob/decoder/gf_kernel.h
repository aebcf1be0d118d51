/*
 * The inner loops of sum-product over GF(q), with vector lanes along the circulant.
 *
 * The beliefs of a block column are q planes of `stride` floats, one plane for each field element.
 * A plane repeats with the period of the lift, so a load that starts below the lift never wraps.
 */
#ifndef QKDRECON_DECODER_GF_KERNEL_H
#define QKDRECON_DECODER_GF_KERNEL_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
    GF_MAX_LANES = 8
};

typedef struct {
    uint32_t bits; /* of a field element */
    size_t lift;
    size_t stride; /* a multiple of GF_MAX_LANES, and at least lift + GF_MAX_LANES - 1 */
} gf_shape;

/* The weight of element b at position r is planes[plane_of[b] * stride + (r + shift) % lift]. */
typedef struct {
    const float *planes;
    const uint8_t *plane_of;
    size_t shift;
} gf_view;

/* One circulant, seen from its checks: position r is check r, element b is scale * symbol. */
typedef struct {
    gf_view beliefs;
    gf_view gathered; /* flooding only: the prior times this iteration's messages so far */
    float *updated;   /* receives the column's new planes */
} gf_edge;

typedef struct {
    const gf_edge *edges;
    size_t degree;
    const uint8_t *syndrome; /* `stride` elements, repeating like a plane */
    float *messages;         /* degree * q * stride, in an order of the kernel's own */
    float *scratch;          /* 3 * (degree + 1) * q * GF_MAX_LANES */
    bool first_visit;        /* the messages hold nothing yet */
    bool flooding;
} gf_layer;

/* All kernels give the same bits. Byte arrays have `stride` elements. */
typedef struct {
    /* Fills plane x with priors[x * q + received[r]]. */
    void (*load_priors)(const gf_shape *shape, float *planes, const float *priors,
                        const uint8_t *received);
    void (*update_layer)(const gf_shape *shape, const gf_layer *layer);
    /* Each position's likeliest element and, unless that is NULL, its probability. */
    void (*decide)(const gf_shape *shape, const gf_view *beliefs, uint8_t *word, float *confidence);
} gf_kernel;

extern const gf_kernel gf_kernel_portable, gf_kernel_avx2;

#endif
