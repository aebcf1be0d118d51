/* The degree profiles from which binary codes are built, across all rates. */
#ifndef QKDRECON_LIB_SCHEMES_ADAPTIVE_FAMILY_H
#define QKDRECON_LIB_SCHEMES_ADAPTIVE_FAMILY_H

#include <stdint.h>

#include "lib/schemes/scheme.h"

/*
 * A plane's channel is described by its entropy, and by the share of that which erasures cause: a
 * bit is little but a guess where a lower plane was wrong. The table holds a profile for each of
 * several efforts, such shares and entropies, and members of the family lie between its entries.
 */
enum {
    FAMILY_EFFORTS = EFFORT_THOROUGH + 1,
    FAMILY_MIXES = 4,
    FAMILY_POINTS = 12,
    FAMILY_TABLE_SIZE = FAMILY_EFFORTS * FAMILY_MIXES * FAMILY_POINTS,
    FAMILY_STEPS = 4, /* from one entropy to the next */
    FAMILY_POINT_STOPS = (FAMILY_POINTS - 1) * FAMILY_STEPS + 1,
    PROFILE_CLASSES = 4,
    PROFILE_UNIT = 1000,
    PROFILE_LIGHTEST = 3
};

/* Of the columns in S, share[i] thousandths have degree[i], and the rest PROFILE_LIGHTEST. */
typedef struct {
    uint16_t entropy;    /* of the channel that it was designed for, in thousandths of a bit */
    uint16_t efficiency; /* syndrome over entropy there, in thousandths, for an endless frame */
    uint16_t degree[PROFILE_CLASSES];
    uint16_t share[PROFILE_CLASSES];
} degree_profile;

typedef struct {
    const degree_profile *table; /* ordered by effort, then mix, then entropy */
    uint32_t mix_steps;          /* from one mix to the next */
} profile_family;

uint32_t family_members(const profile_family *family);

/* Where the entropy lies among the table's design points, from 0 to FAMILY_POINTS - 1. */
double family_position(const profile_family *family, double entropy);
/* The member that suits a plane with this entropy a bit and this erased share of it. */
uint32_t family_choose(const profile_family *family, adaptive_effort effort, double entropy,
                       double erased);
adaptive_effort family_effort(const profile_family *family, uint32_t member);
/* In integers, so that both nodes agree. */
degree_profile family_profile(const profile_family *family, uint32_t member);

/* The lift for a plane that is expected to need so much syndrome. */
uint32_t family_lift(double syndrome_bits);

#endif
