/* Sum-product decoding of a coset of a QC code, with Walsh-Hadamard transforms at the checks. */
#ifndef QKDRECON_LIB_SCHEMES_BLOCKMDS_GF_DECODER_H
#define QKDRECON_LIB_SCHEMES_BLOCKMDS_GF_DECODER_H

#include "lib/schemes/blockmds/qc_code.h"

/* What Bob knows of a frame. */
typedef struct {
    const uint8_t *received; /* y */
    const uint8_t *syndrome; /* H x */
    const float *priors;     /* priors[x * q + y] is the probability of x given y, above zero */
} gf_frame;

/* Working memory for one thread. The code outlives it. */
typedef struct gf_decoder gf_decoder;

gf_decoder *gf_decoder_new(const qc_code *code, bool flooding);
void gf_decoder_free(gf_decoder *decoder);

/* Writes each symbol's likeliest value. Stops, and returns true, once they fit the syndrome. */
bool gf_decode(gf_decoder *decoder, const gf_frame *frame, uint32_t max_iterations, uint8_t *word);

/* These two describe the last frame. */
uint32_t gf_decoder_iterations(const gf_decoder *decoder);
/* For each block column, the summed log2 posteriors of its decided symbols. */
void gf_decoder_reliability(gf_decoder *decoder, double *reliability);

#endif
