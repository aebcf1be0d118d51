/* Bob's work on one frame: leaf after leaf and plane after plane, as far as the checks go. */
#ifndef QKDRECON_LIB_SCHEMES_TREE_BOB_SOLVER_H
#define QKDRECON_LIB_SCHEMES_TREE_BOB_SOLVER_H

#include "lib/schemes/adaptive/binary_decoder.h"
#include "lib/schemes/tree/bob_view.h"
#include "lib/schemes/tree/tree_block.h"

/* bob_estimate.c: how often a plane is wrong in clean symbols, from what is known of its spine. */

/* Parities of `degree` clean bits each, and how many of them Bob had wrong. */
typedef struct {
    double degree, count, wrong;
} parity_count;

typedef struct {
    double expected, deviation; /* the prior's rate, and its relative error; or 0 and 0 */
    double least;               /* no lower rate is considered */
    parity_count sampled;
} rate_prior;

typedef struct {
    double rate;                /* the median */
    double low, cautious, sure; /* the true rate is above these with 84%, 97.5% and 99.9% */
    double deviation;           /* of its logarithm */
} rate_estimate;

/* Whether the lowest plane is a single leaf, and has a syndrome at hand. */
bool rate_estimate_has_syndrome(const frame_view *view, const tree_plan *plan);

/* Uses that, the plan's ladder, and the decoded branch of the spine, unless it has no bits. */
rate_estimate rate_estimate_from(const rate_prior *prior, const frame_view *view,
                                 const tree_plan *plan, size_t spine_bits);

/* bob_dense.c */

/* Writes a word of so many bits, and returns whether it has Alice's rows of checks. */
bool dense_solve(uint64_t *word, const belief *beliefs, size_t bits, const uint64_t *checks,
                 uint32_t rows);

/* bob_solver.c */

/* What Bob knows of the plane at hand. */
typedef struct {
    size_t leaf;         /* the first that is not decoded */
    size_t spine_bits;   /* of the largest branch of the spine that is */
    unsigned stalls;     /* of that leaf */
    size_t tried_checks; /* with which it last stalled */
    unsigned dense_failures;
    double least_rate; /* that would explain those failures */
    double doubt;      /* in the prior, for symbols that are not clean */

    rate_estimate estimate;
    bool estimate_fresh;
    /* Behind the view's odds. The rate is 0 before there are any. */
    double primed_rate, primed_doubt;
} plane_progress;

typedef struct {
    const tree_block *block;
    tree_frame *frame;
    const channel_forecast *forecast;
    frame_view view;
    plane_channel channel;
    plane_progress plane;
    belief_path path;
    binary_decoder decoder; /* of the leaf at hand */
    bool primed;
    size_t msc_finishes;
} tree_solver;

/* Takes over the view. */
tree_solver tree_solver_new(const tree_block *block, tree_frame *frame,
                            const channel_forecast *forecast, frame_view view);
void tree_solver_free(tree_solver *solver);

/*
 * Returns true once every plane is decoded, and holds Alice's bits as they are. Otherwise the frame
 * needs checks, or has paused between two leaves, which changes nothing that it will say.
 */
bool tree_solver_advance(tree_solver *solver);

static inline tree_plan *tree_solver_plan(const tree_solver *solver)
{
    return &solver->frame->planes[solver->view.level];
}

/* Brings `plane.estimate` up to date, and returns the odds that follow. The caller frees them. */
plane_odds tree_solver_odds(tree_solver *solver);

/* The frame now waits for Alice: tells the timer, and frees what is not worth keeping. */
void tree_solver_rest(tree_solver *solver);

/* bob_policy.c: what Bob asks for when a frame can go no further, and when he gives it up. */

/* Whether the checks would surely leave nothing of the frame. The estimate must be fresh. */
bool tree_policy_hopeless(const tree_solver *solver);

/* Leaves a request in at least one plane, or returns false if the frame is hopeless. */
bool tree_policy_ask(tree_solver *solver);

/* bob_short.c: a short binary frame, which has a polar_plan. */

/* These stand in for tree_solver_advance and tree_policy_ask. */
bool short_solver_advance(tree_solver *solver);
bool short_solver_ask(tree_solver *solver);

#endif
