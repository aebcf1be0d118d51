/* Monte Carlo runs of a fixed code on the symmetric channel, with the daemons' own decoder. */
#ifndef QKDRECON_CLI_SIMULATION_SIMULATION_H
#define QKDRECON_CLI_SIMULATION_SIMULATION_H

#include "lib/base/workers.h"
#include "lib/schemes/blockmds/qc_code.h"

/* Four ways to judge one run of sum-product. */
typedef enum {
    DECODER_FC,      /* the full word is right */
    DECODER_SC,      /* the daemons' sampling set is right */
    DECODER_MSC,     /* the likeliest subset is right */
    DECODER_MSC_ANY, /* the full word is right after the MSC finish */
    DECODER_COUNT
} decoder_kind;

typedef struct {
    const qc_code *code;
    uint32_t alphabet, iterations;
    bool flooding;
    uint64_t seed;
    uint64_t frames;
    uint64_t enough_failures; /* stop once every decoder has failed so often; 0 for never */
    uint32_t threads;
} simulation_settings;

typedef struct {
    double error_rate;
    uint64_t frames, iterations;
    uint64_t failures[DECODER_COUNT];
    uint64_t undetected; /* of DECODER_MSC_ANY's failures, the wrong words that fit the syndrome */
} simulation_point;

typedef struct simulation simulation;

/* The code outlives the result. NULL if the daemons would refuse this code or alphabet. */
simulation *simulation_new(const simulation_settings *settings, error_msg *err);
void simulation_free(simulation *run);

/* Frame i is drawn from the seed and i alone, and frames are counted in order. Shows progress. */
simulation_point simulation_measure(simulation *run, double error_rate);

#endif
