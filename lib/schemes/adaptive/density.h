/*
 * A density of beliefs is a mixture of binary symmetric channels, held on a fixed grid of
 * strengths. A strength between two grid points is shared between them so as to keep its entropy.
 */
#ifndef QKDRECON_LIB_SCHEMES_ADAPTIVE_DENSITY_H
#define QKDRECON_LIB_SCHEMES_ADAPTIVE_DENSITY_H

enum {
    DENSITY_GRID = 32
};

/* From erased to certain. */
typedef struct {
    double mass[DENSITY_GRID];
} density;

/* The grid, and tables for combining densities on it. */
typedef struct evolver evolver;

evolver *evolver_new(void);
void evolver_free(evolver *tables);

/* Adds bits that are wrong with the chance `flips`. */
void density_add(const evolver *tables, density *into, double flips, double mass);

typedef enum {
    AT_CHECK, /* the belief in the XOR of two bits */
    AT_BIT    /* the sum of two beliefs in one bit */
} density_vertex;

density density_combine(const evolver *tables, density_vertex at, const density *a,
                        const density *b);

double density_entropy(const evolver *tables, const density *messages);

/* All a bit. */
typedef struct {
    double entropy;
    double variance; /* of the information whose mean is the entropy */
    double erased;   /* the share of the entropy that acts as if erasures caused it, not flips */
} density_outlook;

density_outlook density_describe(const evolver *tables, const density *beliefs);

/* The chance that a bit is wrong, and yet not among the share `weakest` of the beliefs. */
double density_errors_beyond(const evolver *tables, const density *beliefs, double weakest);

#endif
