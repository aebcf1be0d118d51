/* The degree profiles from which binary codes are built, across all rates. */
#ifndef QKDRECON_CODE_FAMILY_H
#define QKDRECON_CODE_FAMILY_H

#include <stdint.h>

#include "common/code/adaptive.h"

/* Low bit planes suffer flips. Higher ones mostly suffer erasures, where a lower plane was wrong.
 */
typedef enum {
    NOISE_FLIPS,
    NOISE_ERASURES
} family_noise;

enum {
    FAMILY_EFFORTS = EFFORT_THOROUGH + 1,
    FAMILY_NOISES = NOISE_ERASURES + 1,
    FAMILY_POINTS = 12,
    FAMILY_SIZE = FAMILY_EFFORTS * FAMILY_NOISES * FAMILY_POINTS,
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

/* Ordered by effort, then noise, then entropy. `qkdrecon optimise` writes it. */
extern const degree_profile profile_table[FAMILY_SIZE];

/* The index of the profile that suits a plane with this entropy a bit. */
uint32_t family_choose(adaptive_effort effort, family_noise noise, double entropy);

/* The syndrome, in bits, with which such a plane of so many bits is decoded about half the time. */
double family_syndrome_bits(adaptive_effort effort, family_noise noise, double entropy,
                            double bits);

/* The lift for a plane that is expected to need so much syndrome. */
uint32_t family_lift(double syndrome_bits);

#endif
