/* What one count says about its mean. See docs/decoy.md. */
#ifndef QKDRECON_LIB_BOUNDS_CHERNOFF_H
#define QKDRECON_LIB_BOUNDS_CHERNOFF_H

#include <stdint.h>

typedef struct {
    double low, high;
} chernoff_interval;

/*
 * `seen` of `trials` independent trials succeeded, each with a chance of its own. Each end misses
 * the expected number with a chance of at most e^log_delta. The ends are the roots x of
 * trials D(seen / trials || x / trials) = -log_delta, rounded outwards.
 */
chernoff_interval chernoff_mean(uint64_t seen, uint64_t trials, double log_delta);

#endif
