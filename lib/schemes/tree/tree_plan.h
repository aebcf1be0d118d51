/*
 * One bit plane of a frame: the leaves that it is split into, and the checks that the two sides
 * have agreed on for each. Bob changes the plan, which writes his request. Alice reads the request,
 * and so makes the same changes.
 */
#ifndef QKDRECON_LIB_SCHEMES_TREE_TREE_PLAN_H
#define QKDRECON_LIB_SCHEMES_TREE_TREE_PLAN_H

#include "lib/schemes/adaptive/plane_plan.h"
#include "lib/schemes/tree/polar_plan.h"
#include "lib/schemes/tree/transform.h"

/* What a code for leaves costs: by density evolution, for an endless leaf. */
typedef struct {
    uint16_t threshold; /* the least efficiency that can be decoded, in thousandths */
    uint16_t work;      /* edge updates a bit at the profile's own efficiency, when flooding */
} leaf_cost;

/* A family of codes, with a grade for each effort. `make profiles` writes the two tables. */
extern const degree_profile leaf_profiles[FAMILY_TABLE_SIZE];
extern const leaf_cost leaf_costs[FAMILY_TABLE_SIZE];
extern const profile_family leaf_family;

/*
 * A ladder is a few bits from each branch of the spine. A bit at depth d is the parity of about 2^d
 * bits of the plane, so whatever the error rate, some rung is wrong often enough to measure it.
 */

enum {
    LADDER_MAX_WIDTH = 4096
};

/* So many bits from each of the first so many branches, as far as they exist. */
typedef struct {
    uint32_t width, rungs;
} ladder_shape;

/* Within a branch of the spine. */
typedef struct {
    size_t first, bits;
} ladder_rung;

ladder_rung ladder_rung_of(ladder_shape shape, size_t branch_bits);

/* The ladder that a plane of this length starts with. */
ladder_shape ladder_usual(size_t plane_bits);

/*
 * Dense parity checks, in rows of 64, for a leaf that holds hardly an error. They are too dense for
 * sum-product, but cheap to compute, and Bob solves them for the few bits that he doubts.
 */

enum {
    DENSE_MAX_ROWS = 8,
    /* Checks that are not spent on doubted bits, so that they expose a wrong solution. */
    DENSE_SPARE_CHECKS = 24
};

/* What word `index` of a leaf adds to a row. It is linear in the word. */
uint64_t dense_term(uint32_t row, size_t index, uint64_t word);

uint64_t dense_row(uint32_t row, const uint64_t *words, size_t count);

/* The bits that so many rows are solved for. The checks of each row add up to the same parity. */
static inline size_t dense_suspects(uint32_t rows)
{
    return 63 * (size_t)rows - DENSE_SPARE_CHECKS;
}

enum {
    TREE_MAX_LEAVES = 1024,
    /* All checks on a plane, short of disclosing leaves whole: a multiple of its bits, and more. */
    TREE_MAX_CHECKS_A_BIT = 2,
    TREE_MAX_CHECKS_BESIDES = 2 * LADDER_MAX_WIDTH
};

/* It has sets of checks, or dense rows, or is still bare. */
typedef struct {
    size_t first;
    plane_plan code; /* which has the leaf's length */
    uint32_t dense_rows, dense_sent;
    /* Bob only: Alice's dense rows or, once there is a base code, her digest. Secret. */
    uint64_t *told;
} tree_leaf;

typedef struct {
    size_t bits;
    /*
     * Secret, and not the plan's own. At Alice, and at Bob once he has decoded the plane, it holds
     * the leaves, each at its `first`.
     */
    uint64_t *word;
    tree_leaf *leaves;
    size_t leaf_count;
    size_t checks; /* that have been asked for, including those dropped since */

    ladder_shape ladder; /* the latest */
    bool ladder_pending;
    bitvec rungs; /* Bob only */

    bitvec request; /* Bob's changes since his last reply */
    size_t cursor;  /* the first leaf that the request can still change */

    polar_plan polar; /* for a short binary frame, in place of leaves and ladder */
} tree_plan;

tree_plan tree_plan_new(uint64_t *word, size_t bits);
void tree_plan_free(tree_plan *plan);

static inline bool tree_plan_is_short(const tree_plan *plan)
{
    return plan->polar.bits > 0;
}

static inline bool tree_leaf_is_bare(const tree_leaf *leaf)
{
    return leaf->code.set_count == 0 && leaf->dense_rows == 0;
}

/* Wipes what Alice has told of a leaf, once it is decoded. */
void tree_leaf_forget(tree_leaf *leaf);

/*
 * Bob's changes, which go from left to right within a request. Each returns false, and changes
 * nothing, if it is impossible or beyond the limits.
 */
bool tree_plan_ask_ladder(tree_plan *plan, ladder_shape shape);
/* Makes a leaf bare again, unless it is disclosed whole. Its checks are lost. */
bool tree_plan_clear(tree_plan *plan, size_t index);
bool tree_plan_split(tree_plan *plan, size_t index);
bool tree_plan_ask_dense(tree_plan *plan, size_t index, uint32_t more_rows);
/* The lift counts only with a leaf's first set. */
bool tree_plan_ask_set(tree_plan *plan, size_t index, uint32_t lift, check_set set);

void tree_plan_write_request(tree_plan *plan, bitvec *out);
/* Splits `word` as it goes. Sets `asks` if something is pending afterwards. */
bool tree_plan_read_request(tree_plan *plan, bit_reader *in, bool *asks);

/* All that is pending: Alice computes and writes it, and Bob reads and keeps it. */
void tree_plan_write_answer(tree_plan *plan, bitvec *out);
void tree_plan_read_answer(tree_plan *plan, bit_reader *in);

/* Turns the plane's bits into its leaves. */
void tree_plan_transform(const tree_plan *plan, uint64_t *word);

/* x_S is each leaf without its pivots. */
size_t tree_plan_subset_bits(const tree_plan *plan);
void tree_plan_append_subset(const tree_plan *plan, bitvec *out);

#endif
