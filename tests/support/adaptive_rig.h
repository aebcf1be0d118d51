/* Runs both halves of a rate-adaptive scheme over a simulated channel, for tests and benchmarks. */
#ifndef QKDRECON_TESTS_ADAPTIVE_RIG_H
#define QKDRECON_TESTS_ADAPTIVE_RIG_H

#include "lib/base/prng.h"
#include "lib/schemes/scheme.h"

typedef enum {
    RIG_SYMMETRIC,
    RIG_LOPSIDED, /* two symbols; a 0 turns into a 1 twice as often as the reverse */
    RIG_TIME_BINS /* one bin up or down, 1.6 times as often up */
} rig_noise;

typedef struct {
    uint32_t alphabet;
    double error_rate;
    rig_noise noise;
    double floor; /* the chance that Bob's symbol is replaced by a random one */
} rig_channel;

/* H(X|Y), worked out from the definition of the channel. */
double rig_entropy(const rig_channel *channel);

typedef struct {
    reconciler *alice, *bob;
    workers *pool;
    workers *watched; /* frames may pause when it has an idle thread */
    prng random;
} rig_link;

rig_link rig_link_new(uint32_t alphabet, adaptive_effort effort, uint64_t seed);
rig_link rig_link_of_version1(uint32_t alphabet, adaptive_effort effort, uint64_t seed);
void rig_link_free(rig_link *link);

/* The sample is the start of x and y. */
typedef struct {
    uint16_t *x, *y;
    size_t symbols, sample;
    uint64_t *bits[2]; /* the rest of x and of y, for a packed scheme */
    reconcile_session *alice, *bob;
    workers *watched;
    turn_timer *timer;
} rig_block;

/* Draws the symbols, and leaves the sample empty. */
rig_block rig_block_draw(rig_link *link, const rig_channel *channel, size_t symbols);
/* Draws the symbols, and opens both sessions with the sample that Alice wants. */
rig_block rig_block_open(rig_link *link, const rig_channel *channel, size_t symbols);
/* The same for symbols at hand, which the block takes over. */
void rig_block_start(rig_link *link, rig_block *block);
void rig_block_close(rig_block *block);

/* Sums over blocks. */
typedef struct {
    size_t blocks, symbols, sample;
    size_t disclosed, rounds;
    size_t frames, failed_frames, wrong_frames, msc_finishes;
    uint64_t transcript;               /* a digest of all parcels */
    uint64_t subsets;                  /* and one of all x_S */
    size_t lost_bits;                  /* x_S of the frames that failed */
    double alice_seconds, bob_seconds; /* of the processor */
    double wall_seconds;
} rig_totals;

/* Carries the parcels until the block ends, and compares the sides' x_S and counts of errors. */
void rig_block_run(rig_block *block, rig_totals *totals);

/* Spoils one parcel, and returns whether a side refused. One of the wrong length must be. */
bool rig_block_run_damaged(rig_block *block, uint32_t damaged_turn, prng *random);

/* Runs so many blocks, opening `in_flight` of them at a time before any of those has ended. */
rig_totals rig_run(rig_link *link, const rig_channel *channel, size_t symbols, size_t blocks,
                   size_t in_flight);

/* Bits disclosed over the kept symbols' H(X|Y); and the same with samples and lost frames. */
double rig_efficiency(const rig_totals *totals, const rig_channel *channel);
double rig_all_in_efficiency(const rig_totals *totals, const rig_channel *channel);

#endif
