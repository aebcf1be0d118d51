/* Whether a block's symbols contradict the security model. Passing proves nothing. */
#ifndef QKDRECON_LIB_BOUNDS_HEALTH_H
#define QKDRECON_LIB_BOUNDS_HEALTH_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "lib/base/symbols.h"
#include "lib/bounds/model.h"

/* Secret, like the symbols. */
typedef struct {
    bool stuck;
    bool uniform;           /* as far as a chi-squared test can tell */
    double entropy_ceiling; /* bits a symbol that the frequencies leave room for */
} source_health;

/* An honest source fails about once in 10^9 blocks. */
source_health health_measure(const security_model *model, const block_evidence *evidence,
                             const symbol_array *symbols);

/* Whether the entropy that the model finds in the block is possible with these frequencies. */
bool health_supports(const source_health *health, uint32_t alphabet, double bits_a_symbol);

/* For the symbols of one basis: whether nearly all are the same, or some never occur. */
bool health_lacks_states(uint32_t alphabet, const symbol_array *symbols);

/* n (log2 d - H(frequencies)) if the symbols are clearly biased, and otherwise 0. */
uint64_t health_bias_bits(uint32_t alphabet, const symbol_array *symbols);

#endif
