/* Monte Carlo runs of a fixed code on the symmetric channel, with the daemons' own decoder. */
#ifndef QKDRECON_LIB_ANALYSIS_SIMULATE_H
#define QKDRECON_LIB_ANALYSIS_SIMULATE_H

#include "lib/base/workers.h"
#include "lib/schemes/blockmds/qc_certify.h"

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
    uint32_t alphabet;
    uint32_t iterations; /* at least 1, as are the frames */
    bool flooding;
    uint64_t seed;
    uint64_t frames;
    uint64_t enough_failures; /* stop once every decoder has failed so often; 0 for never */
    /* Neither of these changes a result. */
    uint32_t threads;      /* from 1 to WORKERS_MAX */
    double (*clock)(void); /* monotonic, in seconds; it paces the calls to a watcher */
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

/*
 * For an error rate from 0 to 1. Frame i is drawn from the seed and i alone, and frames are counted
 * in order. So a watcher that ends the run gets the result of a shorter one. It may be NULL.
 */
simulation_point simulation_measure(simulation *run, double error_rate, const qc_watcher *watcher);

typedef enum {
    MEASURE_FER, /* the share of frames that fail */
    MEASURE_SKR, /* the paper's key rate: bits of x_S from good frames, for each raw symbol */
    MEASURE_COUNT
} measure_kind;

/* With its 95% Wilson interval. */
typedef struct {
    double value, low, high;
} rate_estimate;

rate_estimate simulation_estimate(const simulation_settings *settings,
                                  const simulation_point *point, measure_kind measure,
                                  decoder_kind decoder);
/* Syndrome bits over H(X|Y); infinite on a channel without errors. */
double simulation_efficiency(const simulation_settings *settings, const simulation_point *point);

#endif
