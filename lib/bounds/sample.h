/* The random sample that estimates a block's error rate. */
#ifndef QKDRECON_LIB_BOUNDS_SAMPLE_H
#define QKDRECON_LIB_BOUNDS_SAMPLE_H

#include "lib/base/random.h"
#include "lib/base/symbols.h"
#include "lib/bounds/model.h"

/* The largest sample that Bob discloses. What does not fill a frame may join it. */
uint64_t sample_limit(const security_model *model, uint64_t symbols, size_t granule);

/* A uniformly random subset of [0, symbols), ascending. False if the source fails. */
bool sample_draw(uint32_t *positions, size_t count, uint32_t symbols, const randomness *source);
/* What that takes from the source, but for a very rare excess. */
uint64_t sample_random_bytes(uint64_t count);

/* Moves the sampled symbols out and closes the gaps. */
void sample_remove(symbol_array *symbols, const uint32_t *positions, size_t count,
                   uint16_t *sample);

#endif
