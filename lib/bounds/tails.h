/* Exact tails: what a sample says of the symbols outside it, and what a count says of its mean. */
#ifndef QKDRECON_LIB_BOUNDS_TAILS_H
#define QKDRECON_LIB_BOUNDS_TAILS_H

#include <stdint.h>

/*
 * w*: the most errors among `kept` symbols at which a random sample of `sample` others shows as
 * few as `errors` with a chance above delta = e^log_delta. Whatever the symbols, the kept ones hold
 * more than w* errors with a chance of at most delta. Rounding can only raise the result. It is
 * `kept` if the sample is empty or all errors, or if either size is above 2^48.
 */
uint64_t hypergeometric_worst_errors(uint64_t errors, uint64_t sample, uint64_t kept,
                                     double log_delta);

/*
 * A rate, at most 1, that w*(e, k, n) / n does not exceed for any e <= most_errors,
 * k >= least_sample and n >= least_kept. w* / n itself is not monotone in n; docs/decoy.md has
 * the argument.
 */
double hypergeometric_worst_rate(uint64_t most_errors, uint64_t least_sample, uint64_t least_kept,
                                 double log_delta);

/* What one count says about its mean. See docs/decoy.md. */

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
