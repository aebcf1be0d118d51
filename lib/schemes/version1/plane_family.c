#include "lib/schemes/version1/plane_family.h"

#include <math.h>

#include "lib/base/memory.h"

typedef struct {
    double price;
    uint32_t degree[PROFILE_CLASSES];
} design_goal;

static const design_goal goals[FAMILY_EFFORTS] = {
    [EFFORT_FAST] = {1e-3, {4, 7, 12, 20}},
    [EFFORT_BALANCED] = {1e-4, {6, 9, 18, 36}},
    [EFFORT_THOROUGH] = {3e-5, {6, 9, 20, 48}},
};

static const uint16_t entropies[FAMILY_POINTS] = {5,   15,  35,  60,  90,  140,
                                                  200, 280, 380, 500, 620, 740};
/* A short code needs this many times the square root of its syndrome on top; measured. */
static const double short_code_penalty = 3.2;
/* What the decoder's rounding adds to the efficiency, for each bit of entropy; measured. */
static const double rounding_penalty[FAMILY_EFFORTS] = {0.025, 0.025, 0.033};
/* Erased bits pass through the weak beliefs that are rounded worst, and add so much again. */
static const double erased_penalty = 1.5;

const profile_family plane_family = {profile_table, FAMILY_STEPS};

profile_design profile_search(uint32_t index)
{
    REQUIRE(index < FAMILY_TABLE_SIZE);
    const uint32_t series = index / FAMILY_POINTS;
    const design_goal *effort = &goals[series / FAMILY_MIXES];
    return profile_optimise(&(profile_goal){.entropy = entropies[index % FAMILY_POINTS],
                                            .mix = series % FAMILY_MIXES,
                                            .price = effort->price,
                                            .degree = effort->degree});
}

double family_syndrome_bits(adaptive_effort effort, double entropy, double erased, double bits)
{
    const uint32_t member = family_choose(&plane_family, effort, entropy, erased);
    const double efficiency = family_profile(&plane_family, member).efficiency;
    const double ideal = entropy * bits;
    const double rounding =
        rounding_penalty[effort] * entropy * (1 + erased_penalty * erased * erased);
    return ideal * (efficiency / PROFILE_UNIT + rounding) + short_code_penalty * sqrt(ideal);
}

plane_plan plane_plan_new(size_t bits)
{
    return (plane_plan){.bits = bits,
                        .family = &plane_family,
                        .word =
                            secret_alloc(words_for_bits(bits + BINARY_MAX_LIFT), sizeof(uint64_t))};
}
