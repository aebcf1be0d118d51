/* What Bob's files of protocol version 1's scheme share. */
#ifndef QKDRECON_LIB_SCHEMES_VERSION1_BOB_H
#define QKDRECON_LIB_SCHEMES_VERSION1_BOB_H

#include "lib/schemes/adaptive/binary_decoder.h"
#include "lib/schemes/adaptive/channel_prior.h"
#include "lib/schemes/adaptive/plane_channel.h"
#include "lib/schemes/version1/version1_block.h"

/* bob_context.c: what the decoded planes of a frame say about the next one. */

/* Below `level`, the frame's planes hold Alice's bits; from there on, Bob's own. */
typedef struct {
    const version1_frame *frame;
    unsigned level;
    uint64_t *wrong; /* secret; marks the symbols in which an error has been found */
} plane_context;

/* Packs Bob's symbols into the frame's planes. */
plane_context plane_context_new(version1_frame *frame, unsigned plane_count);
void plane_context_free(plane_context *context);

/* Gives the decoder the priors of the plane at `level`, and starts it. */
void plane_context_prime(const plane_context *context, const plane_channel *channel, double doubt,
                         binary_decoder *decoder);

/* Writes the likeliest value of each bit of that plane. */
void plane_context_guess(const plane_context *context, const plane_channel *channel,
                         uint64_t *word);

/* Stores Alice's bits of that plane in `plane`, and moves up a level. */
void plane_context_accept(plane_context *context, plane_plan *plane, const uint64_t *word);

/* Brings the channel into line with the errors found so far. */
void plane_context_refit(const plane_context *context, plane_channel *channel);

/* bob_policy.c: how much syndrome Bob asks for, and how long he tries. */

/*
 * The error rate of the lowest plane, from the sample, earlier blocks and unsatisfied checks. The
 * decoder's word must be Bob's own `bits` bits. It may have no checks.
 */
channel_belief plane_estimate(const channel_forecast *forecast, const binary_decoder *decoder,
                              size_t bits);

/* What a plane is thought to need, in bits of syndrome. */
typedef struct {
    double checks;
    double step;   /* the least that is worth a round trip */
    double errors; /* expected in the likeliest word */
    uint32_t profile;
} plane_demand;

plane_demand policy_demand(adaptive_effort effort, const plane_channel *channel, unsigned level,
                           size_t bits);

binary_patience policy_patience(adaptive_effort effort);

/* The checks to have in all after so many stalls. */
double policy_after_stall(const plane_plan *plane, const plane_demand *demand, unsigned stalls);

binary_aim policy_aim(const plane_plan *plane, size_t unsatisfied);

/* If a plane fails with far more syndrome than it should need: how far to distrust its priors. */
double policy_doubt(const plane_plan *plane, const plane_demand *demand);

/* Adds a set that brings the plane to about so many checks, unless no code could. */
bool policy_request(plane_plan *plane, const plane_demand *demand, double checks, binary_aim aim);

#endif
