#include "lib/bounds/chernoff.h"

#include "lib/base/portable_math.h"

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
