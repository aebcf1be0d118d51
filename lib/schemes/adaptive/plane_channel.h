/*
 * A frame's channel as the bit planes see it. Symbols are embedded in the next power of two, and
 * the offset x - y is taken modulo that. Once the planes below a level are decoded, the offset's
 * bits below it are known, and they are the context for its next bit.
 */
#ifndef QKDRECON_LIB_SCHEMES_ADAPTIVE_PLANE_CHANNEL_H
#define QKDRECON_LIB_SCHEMES_ADAPTIVE_PLANE_CHANNEL_H

#include "lib/schemes/adaptive/channel_prior.h"

typedef struct {
    uint32_t size; /* a power of two */
    /* `size` where the chances depend on Bob's symbol, else 1. Symbol y is in class y % classes. */
    uint32_t classes;
    /* The joint chance of [class * size + offset] is the sum of these two. Secret. */
    double *peaks, *floor;
    bool floor_measured; /* on more than a small sample */
} plane_channel;

/* All a bit of the plane, given its context. */
typedef struct {
    double entropy;
    double variance; /* of the information whose mean is the entropy */
    double erased;   /* the share of the entropy that lies in bits which are little but a guess */
    double errors;   /* the chance that the likelier value is wrong */
} plane_outlook;

plane_channel plane_channel_new(const channel_prior *prior, bool measured);
plane_channel plane_channel_copy(const plane_channel *channel);
void plane_channel_free(plane_channel *channel);

/* Scales all errors, so that this share of the offsets is odd. */
void plane_channel_rescale(plane_channel *channel, double odd_rate);

/* Fits the chances to how often each value of the offset's low `levels` bits has occurred. */
void plane_channel_refit(plane_channel *channel, unsigned levels, const size_t *counts);

/* Returns the chance of the context [class << level | low bits], and sets that of a one in it. */
double plane_channel_context(const plane_channel *channel, unsigned level, size_t context,
                             double *one);

plane_outlook plane_channel_outlook(const plane_channel *channel, unsigned level);
/* Of all planes together, in bits a symbol. */
double plane_channel_entropy(const plane_channel *channel);

#endif
