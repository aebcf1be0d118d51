/*
 * An edge update has the same price, in disclosed bits, in every leaf of a tree. So a clean leaf,
 * which has many bits and little entropy, gets a light code, and a noisy one a heavy code.
 */
#include <math.h>

#include "lib/base/error.h"
#include "lib/schemes/tree/leaf_table.h"

static const struct {
    double price; /* in bits, for an edge update when flooding */
    uint32_t degree[PROFILE_CLASSES];
} grades[FAMILY_EFFORTS] = {
    {3e-4, {4, 6, 10, 16}},
    {4e-5, {5, 8, 14, 30}},
    {6e-6, {6, 9, 20, 48}},
};

/* A code that is off by a twelfth in the mix needs up to 2% more checks, so the steps are fine. */
const profile_family leaf_family = {leaf_profiles, 13};

static const uint16_t entropies[FAMILY_POINTS] = {1,   3,   8,   20,  45,  90,
                                                  160, 260, 400, 550, 700, 830};

/* Beyond this price the efficiency would be spent on saving the last one or two sweeps. */
static const double highest_price = 0.015;

profile_design leaf_search(uint32_t index, leaf_cost *cost)
{
    REQUIRE(index < FAMILY_TABLE_SIZE);
    const uint32_t series = index / FAMILY_POINTS, grade = series / FAMILY_MIXES;
    const uint16_t entropy = entropies[index % FAMILY_POINTS];
    const profile_goal goal = {
        .entropy = entropy,
        .mix = series % FAMILY_MIXES,
        .price = fmin(grades[grade].price * PROFILE_UNIT / entropy, highest_price),
        .degree = grades[grade].degree};
    const profile_design design = profile_optimise(&goal);
    *cost =
        (leaf_cost){.threshold = (uint16_t)lround(profile_threshold(&goal, &design) * PROFILE_UNIT),
                    .work = (uint16_t)lround(design.iterations * design.edges_per_bit)};
    return design;
}
