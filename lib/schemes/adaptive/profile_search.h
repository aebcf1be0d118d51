/* The optimiser behind the tables of degree profiles. */
#ifndef QKDRECON_LIB_SCHEMES_ADAPTIVE_PROFILE_SEARCH_H
#define QKDRECON_LIB_SCHEMES_ADAPTIVE_PROFILE_SEARCH_H

#include "lib/schemes/adaptive/family.h"

typedef struct {
    degree_profile profile;
    double edges_per_bit, iterations;
} profile_design;

/* A channel, the degrees to choose from, and what decoding work is worth. */
typedef struct {
    uint16_t entropy;       /* in thousandths of a bit */
    uint32_t mix;           /* below FAMILY_MIXES */
    double price;           /* the efficiency that one more edge update for each bit must buy */
    const uint32_t *degree; /* PROFILE_CLASSES of them */
} profile_goal;

/* Designs a profile from scratch. The result depends on nothing but the goal. */
profile_design profile_optimise(const profile_goal *goal);
/* The least efficiency at which the design is still decoded, given far more iterations. */
double profile_threshold(const profile_goal *goal, const profile_design *design);

#endif
