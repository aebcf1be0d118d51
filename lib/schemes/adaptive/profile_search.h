/* The optimiser behind the tables of degree profiles. */
#ifndef QKDRECON_LIB_SCHEMES_ADAPTIVE_PROFILE_SEARCH_H
#define QKDRECON_LIB_SCHEMES_ADAPTIVE_PROFILE_SEARCH_H

#include "lib/schemes/adaptive/binary_code.h"

typedef struct {
    degree_profile profile;
    double edges_per_bit, iterations;
    double threshold; /* for leaves: the least efficiency that far more iterations can decode */
} profile_design;

/* Each designs one entry of a table from scratch: that for leaves, and that of version 1. */
profile_design profile_search_leaf(uint32_t index);
profile_design profile_search_version1(uint32_t index);

#endif
