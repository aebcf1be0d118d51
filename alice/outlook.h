/*
 * What the past says of what is to come: the length that the next block needs, by the finished
 * ones, and whether more input is near, by its pace. No I/O.
 */
#ifndef QKDRECON_ALICE_OUTLOOK_H
#define QKDRECON_ALICE_OUTLOOK_H

#include "lib/bounds/forecast.h"
#include "lib/bounds/record.h"

typedef struct {
    bool measured;      /* or else the error rate is a guess */
    double error_rate;  /* that the lengths are for */
    uint64_t smallest;  /* block that gives key; 0 if a full one does not */
    uint64_t needed;    /* then, the block_symbols that would; 0 if none */
    uint64_t efficient; /* block that gives nearly as much for each symbol as a full one */
    double key_bits_a_symbol;
} block_sizes;

/* It starts as {0}. */
typedef struct {
    bool measured;
    double error_rate;
    uint64_t too_short;  /* a block that was, since the last with key */
    block_evidence like; /* stated entropy or decoy counts, to scale to any length */

    /* With events, lengths are in clicks. Both are 0 until a block has been sifted. */
    double symbols_a_click, test_share;
    bool is_current;
    double worked_out_for; /* this error rate */
    block_sizes sizes;
} flow_outlook;

/* The evidence may be NULL. Decoy counts are learnt only here, so no block is sized by its own. */
void outlook_learn(flow_outlook *self, uint32_t alphabet, const block_record *record,
                   const block_evidence *evidence);
/* Under `external`: what the input that waits is stated to hold. */
void outlook_expect_entropy(flow_outlook *self, const block_evidence *waiting);
/* After a change of the setup. */
void outlook_refresh(flow_outlook *self);

double outlook_error_rate(const flow_outlook *self);
block_sizes outlook_sizes(flow_outlook *self, const forecast_setup *setup, uint64_t full_block);

/* Tells a steady feed, whose next input is worth waiting for, from lone files. */

/* It starts as {0}, but for the first two. */
typedef struct {
    double idle_seconds; /* a shorter gap is no pause */
    double block_bits;

    double last_arrival;
    double
        credit; /* seconds that the slowest feed would need for the input so far, less those gone */
    unsigned pauses;
    double longest[2]; /* pause in this stretch of input, and in the one before */
    double stretch_bits;
    double overrun; /* the last pause that outlasted the patience */
} feed_pace;

void pace_note(feed_pace *self, double now, double bits);
/* How long after the last input the feed counts as stopped; 0 if there is no steady feed. */
double pace_patience(const feed_pace *self);

#endif
