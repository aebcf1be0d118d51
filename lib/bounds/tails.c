#include "lib/bounds/tails.h"

#include <math.h>
#include <stdbool.h>

#include "lib/base/maths.h"

/* Up to this size, rounding moves the logarithm of a tail near delta by far less than LOG_SLACK. */
static const uint64_t MAX_SIZE = UINT64_C(1) << 48;
static const double LOG_SLACK = 1e-6;
/* Covers the rounding of the few operations that turn a count into a rate. */
static const double RATE_SLACK = 1e-14;
/* Enough to sum a tail of 10^8 errors exactly. After that, the rest is overestimated slightly. */
enum {
    MAX_SUMMANDS = 1 << 14
};

/* The chance that the sample holds just `errors` of errors + hidden, and the kept symbols the rest.
 */
static double log_chance(uint64_t errors, uint64_t sample, uint64_t hidden, uint64_t kept)
{
    const uint64_t all = sample + kept;
    const uint64_t cells[2][2] = {{errors, sample - errors}, {hidden, kept - hidden}};
    const uint64_t rows[2] = {sample, kept}, columns[2] = {errors + hidden, all - errors - hidden};
    double sum = -portable_log_factorial_excess(all);
    for (int i = 0; i < 2; i++) {
        sum += portable_log_factorial_excess(rows[i]) + portable_log_factorial_excess(columns[i]);
        for (int j = 0; j < 2; j++) {
            const double expected = (double)rows[i] * (double)columns[j] / (double)all;
            sum -= portable_log_factorial_excess(cells[i][j]) +
                   portable_deviance((double)cells[i][j], expected);
        }
    }
    return sum;
}

/*
 * Whether the chance of `errors` or fewer is surely at most delta. The ratio of each summand to the
 * one before only falls, so a geometric series bounds what is left, and few summands decide most
 * cases.
 */
static bool is_ruled_out(uint64_t errors, uint64_t sample, uint64_t hidden, uint64_t kept,
                         double log_delta)
{
    const double limit =
        portable_exp(log_delta - LOG_SLACK - log_chance(errors, sample, hidden, kept));
    double sum = 0, summand = 1;
    for (uint64_t moved = 0; moved < MAX_SUMMANDS && sum + summand <= limit; moved++) {
        const double ratio = (double)(errors - moved) * (double)(kept - hidden - moved) /
                             ((double)(sample - errors + moved + 1) * (double)(hidden + moved + 1));
        if (ratio >= 1) /* no fewer errors than the likeliest number */
            return false;
        if (sum + summand / (1 - ratio) <= limit)
            return true;
        sum += summand;
        summand *= ratio;
    }
    return false;
}

uint64_t hypergeometric_worst_errors(uint64_t errors, uint64_t sample, uint64_t kept,
                                     double log_delta)
{
    if (errors >= sample || sample > MAX_SIZE || kept > MAX_SIZE || !(log_delta < 0))
        return kept;
    /* The tail falls as the hidden errors grow, so all from `excluded` on are ruled out. */
    uint64_t possible = 0, excluded = kept + 1;
    while (excluded - possible > 1) {
        const uint64_t middle = possible + (excluded - possible) / 2;
        if (is_ruled_out(errors, sample, middle, kept, log_delta))
            excluded = middle;
        else
            possible = middle;
    }
    return possible;
}

double hypergeometric_worst_rate(uint64_t most_errors, uint64_t least_sample, uint64_t least_kept,
                                 double log_delta)
{
    const uint64_t worst =
        hypergeometric_worst_errors(most_errors, least_sample, least_kept, log_delta);
    if (least_kept - worst <= 1)
        return 1;
    /* Beyond w*, each further error shrinks the tail by at least this ratio. */
    const double e = (double)most_errors, k = (double)least_sample, n = (double)least_kept,
                 w = (double)worst + 1;
    const double ratio = (n - w) * (w + e + 1) / ((w + 1) * (n - w - 1 + k - e)) + RATE_SLACK;
    return ratio < 1 ? fmin(1, (w - 1 + 1 / (1 - ratio)) / n * (1 + RATE_SLACK)) : 1;
}

/* Wide enough to cover the rounding here, and in the few sums that callers make of the ends. */
static const double SLACK = 1e-12;
/* Narrows a range of 2^40 to 2^-24. */
enum {
    HALVINGS = 64
};

/* The root between `seen` and `edge`, from the edge's side. */
static double root_towards(double edge, double seen, double trials, double log_delta)
{
    double inside = seen, outside = edge;
    for (int step = 0; step < HALVINGS && inside != outside; step++) {
        const double mean = (inside + outside) / 2;
        if (portable_deviance(seen, mean) + portable_deviance(trials - seen, trials - mean) >
            -log_delta * (1 + SLACK))
            outside = mean;
        else
            inside = mean;
    }
    return outside;
}

chernoff_interval chernoff_mean(uint64_t seen, uint64_t trials, double log_delta)
{
    const double x = (double)seen, n = (double)trials;
    return (chernoff_interval){root_towards(0, x, n, log_delta) * (1 - SLACK),
                               root_towards(n, x, n, log_delta) * (1 + SLACK)};
}
