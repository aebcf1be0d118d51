/* What the decoded planes of a frame say about the next one. */
#ifndef QKDRECON_LIB_SCHEMES_VERSION1_PLANE_CONTEXT_H
#define QKDRECON_LIB_SCHEMES_VERSION1_PLANE_CONTEXT_H

#include "lib/schemes/adaptive/binary_decoder.h"
#include "lib/schemes/adaptive/plane_channel.h"
#include "lib/schemes/version1/adaptive_block.h"

/* Below `level`, the frame's planes hold Alice's bits; from there on, Bob's own. */
typedef struct {
    const adaptive_frame *frame;
    unsigned level;
    uint64_t *wrong; /* secret; marks the symbols in which an error has been found */
} plane_context;

/* Packs Bob's symbols into the frame's planes. */
plane_context plane_context_new(adaptive_frame *frame, unsigned plane_count);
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

/* Counts the errors once all planes are decoded, but leaves the ones to the caller. */
void plane_context_tally(const plane_context *context, channel_tally *tally);

#endif
