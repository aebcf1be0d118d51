#include "common/code/family.h"

#include <math.h>

#include "common/code/binary_code.h"

/* Fewer block rows than this leave the heavy columns too much alike. */
static const double wanted_block_rows = 128;
/* A short code needs this many times the square root of its syndrome on top; measured. */
static const double short_code_penalty = 4;

static const degree_profile *series(adaptive_effort effort, family_noise noise)
{
    return &profile_table[((size_t)effort * FAMILY_NOISES + noise) * FAMILY_POINTS];
}

/* Where the entropy lies among the design points, from 0 to FAMILY_POINTS - 1. */
static double position(const degree_profile *points, double entropy)
{
    const double wanted = fmax(entropy * PROFILE_UNIT, points[0].entropy);
    for (int i = 1; i < FAMILY_POINTS; i++) {
        const double below = points[i - 1].entropy;
        if (wanted < points[i].entropy)
            return i - 1 + log(wanted / below) / log(points[i].entropy / below);
    }
    return FAMILY_POINTS - 1;
}

uint32_t family_choose(adaptive_effort effort, family_noise noise, double entropy)
{
    const degree_profile *points = series(effort, noise);
    return (uint32_t)(points - profile_table + lround(position(points, entropy)));
}

double family_syndrome_bits(adaptive_effort effort, family_noise noise, double entropy, double bits)
{
    const degree_profile *points = series(effort, noise);
    const double at = position(points, entropy);
    const int below = (int)fmin(at, FAMILY_POINTS - 2);
    const double efficiency =
        points[below].efficiency +
        (at - below) * (points[below + 1].efficiency - points[below].efficiency);
    const double ideal = entropy * bits;
    return ideal * efficiency / PROFILE_UNIT + short_code_penalty * sqrt(ideal);
}

uint32_t family_lift(double syndrome_bits)
{
    uint32_t lift = BINARY_MAX_LIFT;
    while (lift > BINARY_MIN_LIFT && lift * wanted_block_rows > syndrome_bits)
        lift /= 2;
    return lift;
}
