/* Bob's work on one frame: leaf after leaf and plane after plane, as far as the checks go. */
#ifndef QKDRECON_LIB_SCHEMES_TREE_TREE_SOLVER_H
#define QKDRECON_LIB_SCHEMES_TREE_TREE_SOLVER_H

#include "lib/schemes/adaptive/binary_decoder.h"
#include "lib/schemes/tree/belief_path.h"
#include "lib/schemes/tree/rate_estimate.h"
#include "lib/schemes/tree/tree_block.h"

/* What Bob knows of the plane at hand. */
typedef struct {
    size_t leaf;         /* the first that is not decoded */
    size_t spine_bits;   /* of the largest node of the spine that is */
    unsigned stalls;     /* of that leaf */
    size_t tried_checks; /* with which it last stalled */
    unsigned dense_failures;
    double least_rate; /* that would explain those failures */
    double doubt;      /* in the model, for symbols that are not clean */

    rate_estimate estimate;
    bool estimate_fresh;
    double primed_rate,
        primed_doubt; /* behind the view's odds; the rate is 0 before there are any */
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

#endif
