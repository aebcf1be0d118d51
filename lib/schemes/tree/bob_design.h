/*
 * Prunes a tree. Each branch gets the cheapest of four treatments: disclosed whole, dense checks, a
 * code, or split. The cost is in disclosed bits, with a price on decoding work and on round trips.
 * Only Bob needs this, and he names the result in his request, so floating point does no harm.
 */
#ifndef QKDRECON_LIB_SCHEMES_TREE_BOB_DESIGN_H
#define QKDRECON_LIB_SCHEMES_TREE_BOB_DESIGN_H

#include "lib/schemes/adaptive/density.h"
#include "lib/schemes/scheme.h"
#include "lib/schemes/tree/tree_plan.h"

typedef struct {
    const evolver *tables;
    double work_price;  /* of an edge update */
    double stall_price; /* of a round trip */
    double negligible;  /* a waste that is not worth looking for a better tree */
    double uncertainty; /* the relative deviation of the error rate from what is assumed */
} design_prices;

/* For a frame whose entropy lies, in effect, in so many of its planes. */
design_prices design_prices_for(const evolver *tables, adaptive_effort effort, double planes,
                                size_t symbols, double entropy_bits);
/* The frame's prices, adapted to a plane above the lowest. */
design_prices design_prices_for_higher_plane(design_prices prices, const density *beliefs);

typedef enum {
    LEAF_RAW,
    LEAF_DENSE,
    LEAF_CODED
} leaf_kind;

typedef struct {
    leaf_kind kind;
    size_t bits;
    double entropy; /* a bit */
    uint32_t rows, lift, member;
    double checks;            /* wanted, before rounding to rows */
    double needed, deviation; /* the mean and scatter of the checks that a code needs */
    double step;              /* the checks to add after a first stall */
    double work;              /* in edge updates */
    double risk;              /* of a stall */
    double cost;
} leaf_design;

/* A leaf with a code of the given grade, even where something else would be cheaper. */
leaf_design design_code(const design_prices *prices, const density *beliefs, size_t bits,
                        adaptive_effort grade);
/* Whether a leaf with so many checks had better get those of the design before it stalls. */
bool design_worth_topping_up(const design_prices *prices, const leaf_design *code, double checks);
/* The chance that so many dense rows do not suffice. */
double design_dense_risk(const design_prices *prices, const density *beliefs, size_t bits,
                         uint32_t rows);

/* The leaves, from left to right. Their lengths give the shape of the tree. */
typedef struct {
    leaf_design *leaves;
    size_t count, capacity;
} tree_design;

tree_design design_tree(const design_prices *prices, const density *beliefs, size_t bits);
void tree_design_free(tree_design *design);

#endif
