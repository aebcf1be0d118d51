#include "bob/decoder/adaptive_policy.h"

#include <math.h>

typedef struct {
    double step; /* as a share of the syndrome */
    binary_patience patience;
} effort_rules;

static const effort_rules rules[] = {
    [EFFORT_FAST] = {0.025, {4, 0.04}},
    [EFFORT_BALANCED] = {0.012, {8, 0.02}},
    [EFFORT_THOROUGH] = {0.008, {16, 0.01}},
};

/* An extra check covers so many bits, over the share of the plane that is disclosed. */
static const double extra_reach = 4;
static const double mostly_erasures = 0.3;
/* Even a plane with hardly an error needs the entropy of a few. */
static const double least_entropy_bits = 48;
static const double highest_rate = 0.95;
static const double step_growth = 1.6;
static const double suspicious_excess = 1.25;

plane_demand policy_demand(adaptive_effort effort, const plane_channel *channel, unsigned level,
                           size_t bits)
{
    const plane_outlook outlook = plane_channel_outlook(channel, level);
    const double length = (double)bits;
    const double entropy = fmax(outlook.entropy, fmin(least_entropy_bits / length, 0.1));
    const family_noise noise = outlook.erased > mostly_erasures ? NOISE_ERASURES : NOISE_FLIPS;
    const double checks = family_syndrome_bits(effort, noise, entropy, length);
    return (plane_demand){.checks = checks,
                          .step =
                              hypot(rules[effort].step * checks, sqrt(outlook.variance * length)),
                          .errors = outlook.errors * length,
                          .profile = family_choose(effort, noise, entropy)};
}

binary_patience policy_patience(adaptive_effort effort)
{
    return rules[effort].patience;
}

double policy_after_stall(const plane_plan *plane, const plane_demand *demand, unsigned stalls)
{
    const double have = (double)plane->checks;
    const double step = fmax(demand->step, plane->lift) * pow(step_growth, stalls - 1);
    return fmax(have + fmin(step, have / 2), demand->checks);
}

double policy_doubt(const plane_plan *plane, const plane_demand *demand)
{
    const double excess =
        ((double)plane->checks / suspicious_excess - demand->checks) / (double)plane->bits;
    /* Roughly the chance of a flip whose entropy is the excess. */
    return excess > 0 ? excess / (2 - 1.3 * log2(fmin(excess, 1))) : 0;
}

bool policy_request(plane_plan *plane, const plane_demand *demand, double checks)
{
    const double bits = (double)plane->bits;
    if (checks > highest_rate * bits)
        return false;
    if (plane->part_count == 0)
        plane->lift = family_lift(checks);
    const double rows = round((checks - (double)plane->checks) / plane->lift);
    if (plane->pivot_bits == 0)
        return plane_plan_add(plane,
                              (plane_part){.kind = PART_BASE,
                                           .rows = (uint32_t)fmax(rows, BINARY_MIN_BASE_ROWS),
                                           .shape = demand->profile});
    const double degree = fmin(extra_reach * bits / checks, plane_plan_columns(plane) / 2.0);
    return plane_plan_add(plane, (plane_part){.kind = PART_EXTRA,
                                              .rows = (uint32_t)fmax(rows, 1),
                                              .shape = (uint32_t)lround(degree)});
}
