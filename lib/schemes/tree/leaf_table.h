/* The codes for leaves: a family of degree profiles, and what each of them costs. */
#ifndef QKDRECON_LIB_SCHEMES_TREE_LEAF_TABLE_H
#define QKDRECON_LIB_SCHEMES_TREE_LEAF_TABLE_H

#include "lib/schemes/adaptive/profile_search.h"

/* By density evolution, for an endless leaf. */
typedef struct {
    uint16_t threshold; /* the least efficiency that can be decoded, in thousandths */
    uint16_t work;      /* edge updates a bit at the profile's own efficiency, when flooding */
} leaf_cost;

/* Laid out as family.h says, with a grade of code for each effort. `make profiles` writes them. */
extern const degree_profile leaf_profiles[FAMILY_TABLE_SIZE];
extern const leaf_cost leaf_costs[FAMILY_TABLE_SIZE];
extern const profile_family leaf_family;

/* Designs entry `index` of both tables from scratch. */
profile_design leaf_search(uint32_t index, leaf_cost *cost);

#endif
