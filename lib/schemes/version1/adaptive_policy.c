#include "lib/schemes/version1/adaptive_policy.h"

#include <math.h>

typedef struct {
    double step;  /* as a share of the syndrome */
    double haste; /* added for two symbols, where there are the most bits to decode for the key */
    binary_patience patience;
} effort_rules;

static const effort_rules rules[] = {
    [EFFORT_FAST] = {0.025, 0.004, {3, 0.06}},
    [EFFORT_BALANCED] = {0.012, 0.009, {6, 0.03}},
    [EFFORT_THOROUGH] = {0.008, 0, {20, 0.01}},
};

/* Even a plane with hardly an error needs the entropy of a few. */
static const double least_entropy_bits = 48;
/* As a share of the frame's entropy. */
static const double round_trip_worth = 0.003;
static const double sure_deviations = 5;
/* The share of its syndrome that a large plane can lack, and still be decoded with patience. */
static const double usual_tolerance = 0.02;
static const double least_base_share = 0.85;
static const double highest_rate = 0.95;
/* The share of unsatisfied checks below which the heavy columns are taken to be right. */
static const double nearly_through = 0.15;
static const double step_growth = 1.6;
static const double suspicious_excess = 1.25;

plane_demand policy_demand(adaptive_effort effort, const plane_channel *channel, unsigned level,
                           size_t bits)
{
    const plane_outlook outlook = plane_channel_outlook(channel, level);
    const double length = (double)bits, deviation = sqrt(outlook.variance * length);
    const double entropy = fmax(outlook.entropy, fmin(least_entropy_bits / length, 0.1));
    double checks = family_syndrome_bits(effort, entropy, outlook.erased, length);
    if (channel->size == 2)
        checks *= 1 + rules[effort].haste * fmax(1 - 2 * entropy, 0);

    /* A plane that is a small part of the whole can be spared its round trips for next to nothing.
     */
    const double spare = fmin(round_trip_worth * plane_channel_entropy(channel) * length,
                              sure_deviations * fmax(deviation, least_entropy_bits));
    return (plane_demand){.checks = checks + fmax(spare - usual_tolerance * checks, 0),
                          .step = fmax(hypot(rules[effort].step * checks, deviation), spare),
                          .errors = outlook.errors * length,
                          .profile = family_choose(&plane_family, effort, entropy, outlook.erased)};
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

binary_aim policy_aim(const plane_plan *plane, size_t unsatisfied)
{
    const bool late = (double)unsatisfied < nearly_through * (double)plane->checks;
    return late ? AIM_EVEN : AIM_HEAVY;
}

double policy_doubt(const plane_plan *plane, const plane_demand *demand)
{
    const double excess =
        ((double)plane->checks / suspicious_excess - demand->checks) / (double)plane->bits;
    /* Roughly the chance of a flip whose entropy is the excess. */
    return excess > 0 ? excess / (2 - 1.3 * log2(fmin(excess, 1))) : 0;
}

bool policy_request(plane_plan *plane, const plane_demand *demand, double checks, binary_aim aim)
{
    if (checks > highest_rate * (double)plane->bits)
        return false;
    if (plane->part_count == 0)
        plane->lift = family_lift(checks);
    const double rows = round((checks - (double)plane->checks) / plane->lift);
    if (plane->pivot_bits > 0)
        return plane_plan_add(plane,
                              (plane_part){.kind = PART_EXTRA,
                                           .rows = (uint32_t)fmax(rows, 1),
                                           .shape = plane_plan_extra_degree(plane, checks, aim),
                                           .aim = aim});
    /* Extra checks are no substitute for a base code, however many the probe has brought. */
    const double least = fmax(round(least_base_share * checks / plane->lift), BINARY_MIN_BASE_ROWS);
    return plane_plan_add(plane, (plane_part){.kind = PART_BASE,
                                              .rows = (uint32_t)fmax(rows, least),
                                              .shape = demand->profile});
}
