/* The random sample that estimates a block's error rate. */
#ifndef QKDRECON_SECURITY_SAMPLE_H
#define QKDRECON_SECURITY_SAMPLE_H

#include "common/reconcile/reconciler.h"
#include "common/security/model.h"

typedef struct {
    uint64_t sample_symbols; /* the whole block, if it cannot fill a frame */
    double expected_bits;    /* of key, before tags; may be negative */
} sample_plan;

/* The sample size that gives the longest key if the error rate is as expected. */
sample_plan sample_choose_size(const security_model *model, const block_evidence *evidence,
                               reconciler *scheme, double error_rate);

/* A uniformly random subset of [0, symbols), ascending, from OpenSSL's generator. */
void sample_draw(uint32_t *positions, size_t count, uint32_t symbols);

/* Moves the sampled symbols out and closes the gaps. */
void sample_remove(uint16_t *symbols, size_t symbol_count, const uint32_t *positions, size_t count,
                   uint16_t *sample);

#endif
