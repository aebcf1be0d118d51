/* The codes of protocol version 1, each of which covers a whole bit plane. They never change. */
#ifndef QKDRECON_LIB_SCHEMES_VERSION1_PLANE_FAMILY_H
#define QKDRECON_LIB_SCHEMES_VERSION1_PLANE_FAMILY_H

#include "lib/schemes/adaptive/plane_plan.h"
#include "lib/schemes/adaptive/profile_search.h"

extern const degree_profile profile_table[FAMILY_TABLE_SIZE];
extern const profile_family plane_family;

/* Designs entry `index` of the table from scratch. */
profile_design profile_search(uint32_t index);

/* The syndrome, in bits, with which such a plane of so many bits is usually decoded. */
double family_syndrome_bits(adaptive_effort effort, double entropy, double erased, double bits);

/* A plan for these codes, with a word of its own. */
plane_plan plane_plan_new(size_t bits);

#endif
