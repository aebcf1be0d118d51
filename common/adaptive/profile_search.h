/* The optimiser behind profile_table. */
#ifndef QKDRECON_ADAPTIVE_PROFILE_SEARCH_H
#define QKDRECON_ADAPTIVE_PROFILE_SEARCH_H

#include "common/adaptive/family.h"

typedef struct {
    degree_profile profile;
    double edges_per_bit, iterations;
} profile_design;

/* Designs entry `index` of the table from scratch. The result depends on nothing else. */
profile_design profile_search(uint32_t index);

#endif
