/* The key to expect from a run of input: cuts it into blocks as Alice would, and adds them up. */
#ifndef QKDRECON_LIB_ANALYSIS_PLAN_H
#define QKDRECON_LIB_ANALYSIS_PLAN_H

#include "lib/block/setup.h"
#include "lib/bounds/forecast.h"
#include "lib/simulation/fibre.h"

/* The input is counted in units, as block_symbols is: sifted symbols, or clicks before sifting. */
typedef struct {
    uint64_t units;
    bool from_events;
    bool stays_whole; /* an input with a claim */
    double symbols_a_unit;
    double error_rate;
    double second_part_share;
    block_evidence like; /* of any length */
} plan_input;

typedef struct {
    block_setup blocks; /* Alice's */
    uint64_t block_symbols;
} plan_link;

typedef struct {
    uint64_t symbols, blocks;
    key_forecast sum;    /* whose key is that of the blocks that give any */
    double lacking_bits; /* what the other blocks fall short by */
} plan_result;

/* These three leave `units` to the caller. */
plan_input plan_input_sifted(const security_model *model, double error_rate);
plan_input plan_input_claimed(const decoy_counts *counts, double error_rate);
/* Under decoy-bb84, for want of counts: 20 dB of loss, no dark counts and even bases. */
plan_input plan_input_assumed(const security_model *model, double error_rate);

/* Gives the fibre a laser with those levels, or single photons if there are none. */
void plan_light_fibre(fibre_model *channel, const decoy_settings *decoy);
plan_input plan_input_from_fibre(const security_model *model, const fibre_model *channel,
                                 double pulses);

/* For sifted input. Decoy counts keep their detections, and their errors grow with the key's. */
plan_input plan_input_with_errors(const plan_input *like, double error_rate);

/* For one block of so many units. Its key is negative if it falls short. */
key_forecast plan_block(const plan_link *link, const plan_input *input, uint64_t units);
plan_result plan_run(const plan_link *link, const plan_input *input);
/* The entropy of the first block of the run that gave `result`. */
entropy_bound plan_first_bound(const plan_link *link, const plan_input *input,
                               const plan_result *result);
/* In units; 0 if no block that the daemons allow gives key. */
uint64_t plan_smallest_block(const plan_link *link, const plan_input *input);

#endif
