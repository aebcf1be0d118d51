/* Density evolution: how sum-product would fare on an endless code of the family. */
#ifndef QKDRECON_LIB_SCHEMES_ADAPTIVE_PROFILE_EVOLVE_H
#define QKDRECON_LIB_SCHEMES_ADAPTIVE_PROFILE_EVOLVE_H

#include "lib/schemes/adaptive/density.h"
#include "lib/schemes/adaptive/family.h"

/* A degree_profile in real numbers. */
typedef struct {
    double rate; /* checks for each bit */
    uint32_t degree[PROFILE_CLASSES];
    double share[PROFILE_CLASSES];
} evolve_code;

double evolve_edges_per_bit(const evolve_code *code);

/*
 * The flooding iterations until hardly a message is in doubt, with a fraction that makes the count
 * smooth. INFINITY if that takes more than `limit`.
 */
double evolve_iterations(const evolver *tables, const evolve_code *code, const density *prior,
                         unsigned limit);

#endif
