/* Seeded pairs of correlated symbols, for tests and benchmarks. They are never secret. */
#ifndef QKDRECON_LIB_SIMULATION_SYNTHETIC_H
#define QKDRECON_LIB_SIMULATION_SYNTHETIC_H

#include <stddef.h>
#include <stdint.h>

#include "lib/base/error.h"
#include "lib/base/prng.h"

/* Alphabet and error rate alone give the symmetric channel; a zero turns each other effect off. */
typedef struct {
    uint32_t alphabet;
    double error_rate; /* the mean share of symbols that differ, outside the jump */

    bool time_bins;  /* an error moves a symbol one up or down, modulo the alphabet */
    double floor;    /* with time_bins: this much of error_rate goes to any other symbol */
    double lopsided; /* how much likelier up is than down; for bits, 0 to 1 than 1 to 0 */
    double ones;     /* for bits: the share of ones at Alice */

    double drift;           /* the standard deviation of the error rate's logarithm */
    uint64_t drift_symbols; /* how long the rate stays; neighbouring spans correlate at 0.76 */

    double jump_factor; /* multiplies the error rate from symbol jump_at on */
    uint64_t jump_at;
    uint64_t jump_symbols; /* 0: to the end */

    double burst_symbols; /* the mean length of a burst, in which every other symbol is wrong */
    double burst_share;   /* the share of error_rate that bursts take over */
} synthetic_model;

typedef struct {
    synthetic_model model;
    prng symbols, errors;
    uint64_t spare_bits;
    unsigned spare_count;
    uint64_t position;
    uint64_t next_error, next_change, next_drift, next_burst_edge;
    double drift_level;
    bool in_burst;
    double flip_weight[2]; /* by Alice's bit */
    double inverse_log_miss;
} synthetic;

/* Says what is contradictory about a model. */
bool synthetic_check(const synthetic_model *model, error_msg *err);
synthetic synthetic_start(const synthetic_model *model, uint64_t seed);
/* The next symbols of both sides. The sequence does not depend on how it is cut into calls. */
void synthetic_fill(synthetic *source, uint16_t *alice, uint16_t *bob, size_t count);

#endif
