/* The key that a block can be expected to give, by the bounds that the daemons themselves use. */
#ifndef QKDRECON_LIB_BOUNDS_FORECAST_H
#define QKDRECON_LIB_BOUNDS_FORECAST_H

#include "lib/bounds/model.h"
#include "lib/bounds/record.h"
#include "lib/schemes/scheme.h"

typedef struct {
    const security_model *model;
    reconciler *scheme;       /* Alice's half */
    uint64_t reserve_bytes;   /* of a block's output go to the authentication pool */
    double second_part_share; /* or the test basis's, under bb84; 0 for a half */
} forecast_setup;

/* In bits. The key is the first less all the others, and is negative if they are too many. */
typedef struct {
    double raw_bits;
    double sample_bits;  /* disclosed, or left over from the last frame */
    double privacy_bits; /* what the model grants Eve, even if the error rate were known exactly */
    double finite_bits;  /* what it grants her besides, because that is only an estimate */
    double leak_bits;    /* of reconciliation */
    double tag_bits;
    double margin_bits;
    double auth_bits;
    double key_bits;
    uint64_t sample_symbols; /* the best size; the whole block, if it cannot fill a frame */
} key_forecast;

key_forecast forecast_block(const forecast_setup *setup, const block_evidence *evidence,
                            double error_rate);

/*
 * The rate at which to forecast blocks like this one. A forecast takes all wrong symbols for
 * equally likely, so for time bins it is the lower rate that would disclose as much.
 */
double forecast_error_rate(const block_record *record, uint32_t alphabet);

/* The evidence for a block of another length, from the same source. */
block_evidence forecast_scale(const block_evidence *like, uint64_t symbols);

/* The fewest symbols from that source that are expected to give key; 0 if `limit` are too few. */
uint64_t forecast_smallest_block(const forecast_setup *setup, const block_evidence *like,
                                 double error_rate, uint64_t limit);

#endif
