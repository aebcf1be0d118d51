/*
 * One bit plane of a frame: the leaves that it is split into, and the checks that the two sides
 * have agreed on for each. Bob changes the plan, which writes his request. Alice reads the request,
 * and so makes the same changes.
 */
#ifndef QKDRECON_LIB_SCHEMES_TREE_TREE_PLAN_H
#define QKDRECON_LIB_SCHEMES_TREE_TREE_PLAN_H

#include "lib/schemes/adaptive/plane_plan.h"
#include "lib/schemes/tree/dense.h"
#include "lib/schemes/tree/ladder.h"
#include "lib/schemes/tree/polar_plan.h"

enum {
    TREE_MAX_LEAVES = 1024,
    /* All checks on a plane, short of disclosing leaves whole: a multiple of its bits, and more. */
    TREE_MAX_CHECKS_A_BIT = 2,
    TREE_MAX_CHECKS_BESIDES = 2 * LADDER_MAX_WIDTH
};

/* Of a frame. */
typedef enum {
    TREE_OPEN,
    TREE_DECODED,
    TREE_FAILED
} tree_state;

/* It has parts of a code, or dense rows, or is still bare. */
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
    return leaf->code.part_count == 0 && leaf->dense_rows == 0;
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
/* The lift counts only with a leaf's first part. */
bool tree_plan_ask_part(tree_plan *plan, size_t index, uint32_t lift, plane_part part);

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
