#include "cli/compare/jump.h"

#include <math.h>

/* A logarithm of odds: 16, as for a lock, and 10 for the parts that are tried. */
static const double CONVINCING = 26;
/* The rate must rise by this factor, and by this much. */
static const double LEAST_FACTOR = 1.8, LEAST_RISE = 0.02;

/* Of the counts, at their own error rate. */
static double log_likelihood(error_count count)
{
    const double p = error_rate_of(count);
    return p > 0 && p < 1 ? (double)count.symbols * (p * log(p) + (1 - p) * log(1 - p)) : 0;
}

bool jump_find(const tally *counts, error_jump *jump)
{
    double most = log_likelihood(counts->total) + CONVINCING;
    bool found = false;
    for (size_t first = 0; first < counts->stretch_count; first++) {
        error_count inside = {0};
        for (size_t last = first; last < counts->stretch_count; last++) {
            inside.symbols += counts->course[last].symbols;
            inside.errors += counts->course[last].errors;
            const error_count outside = {counts->total.symbols - inside.symbols,
                                         counts->total.errors - inside.errors};
            const double high = error_rate_of(inside), low = error_rate_of(outside);
            if (!(high > LEAST_FACTOR * low && high > low + LEAST_RISE) ||
                counts->course[first].symbols == 0)
                continue;
            const double likelihood = log_likelihood(inside) + log_likelihood(outside);
            if (likelihood < most)
                continue;
            most = likelihood;
            found = true;
            *jump =
                (error_jump){first * counts->stretch_symbols, (last + 1) * counts->stretch_symbols,
                             last + 1 == counts->stretch_count, inside, outside};
        }
    }
    return found;
}
