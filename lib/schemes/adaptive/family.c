#include "lib/schemes/adaptive/family.h"

#include <math.h>

#include "lib/base/error.h"
#include "lib/schemes/adaptive/binary_code.h"

/* Fewer block rows than this leave the heavy columns too much alike. */
static const double wanted_block_rows = 72;

static uint32_t mix_stops(const profile_family *family)
{
    return (FAMILY_MIXES - 1) * family->mix_steps + 1;
}

uint32_t family_members(const profile_family *family)
{
    return FAMILY_EFFORTS * mix_stops(family) * FAMILY_POINT_STOPS;
}

adaptive_effort family_effort(const profile_family *family, uint32_t member)
{
    return (adaptive_effort)(member / (mix_stops(family) * FAMILY_POINT_STOPS));
}

double family_position(const profile_family *family, double entropy)
{
    const degree_profile *table = family->table;
    const double wanted = fmax(entropy * PROFILE_UNIT, table[0].entropy);
    for (int i = 1; i < FAMILY_POINTS; i++) {
        const double below = table[i - 1].entropy;
        if (wanted < table[i].entropy)
            return i - 1 + log(wanted / below) / log(table[i].entropy / below);
    }
    return FAMILY_POINTS - 1;
}

uint32_t family_choose(const profile_family *family, adaptive_effort effort, double entropy,
                       double erased)
{
    const uint32_t mix = (uint32_t)lround(fmax(fmin(erased, 1), 0) * (mix_stops(family) - 1));
    const uint32_t point = (uint32_t)lround(family_position(family, entropy) * FAMILY_STEPS);
    return (effort * mix_stops(family) + mix) * FAMILY_POINT_STOPS + point;
}

degree_profile family_profile(const profile_family *family, uint32_t member)
{
    REQUIRE(member < family_members(family));
    const uint32_t point = member % FAMILY_POINT_STOPS, series = member / FAMILY_POINT_STOPS;
    const uint32_t mix = series % mix_stops(family), effort = series / mix_stops(family);

    /* Rounding down after each possible offset meets the neighbours in just the right parts. */
    uint32_t entropy = 0, efficiency = 0, share[PROFILE_CLASSES] = {0};
    const degree_profile *entry = family->table;
    const uint32_t parts = family->mix_steps * FAMILY_STEPS;
    REQUIRE(parts > 0);
    for (uint32_t part = 0; part < parts; part++) {
        const uint32_t row =
            effort * FAMILY_MIXES + (mix + part / FAMILY_STEPS) / family->mix_steps;
        entry = &family->table[row * FAMILY_POINTS + (point + part % FAMILY_STEPS) / FAMILY_STEPS];
        entropy += entry->entropy;
        efficiency += entry->efficiency;
        for (int i = 0; i < PROFILE_CLASSES; i++)
            share[i] += entry->share[i];
    }
    degree_profile profile = *entry;
    profile.entropy = (uint16_t)(entropy / parts);
    profile.efficiency = (uint16_t)((efficiency + parts / 2) / parts);
    for (int i = 0; i < PROFILE_CLASSES; i++)
        profile.share[i] = (uint16_t)(share[i] / parts);
    return profile;
}

uint32_t family_lift(double syndrome_bits)
{
    uint32_t lift = BINARY_MAX_LIFT;
    while (lift > BINARY_MIN_LIFT && lift * wanted_block_rows > syndrome_bits)
        lift /= 2;
    return lift;
}
