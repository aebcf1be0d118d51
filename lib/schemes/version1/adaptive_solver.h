/* Bob's work on one frame: plane after plane, as far as the syndrome at hand goes. */
#ifndef QKDRECON_LIB_SCHEMES_VERSION1_ADAPTIVE_SOLVER_H
#define QKDRECON_LIB_SCHEMES_VERSION1_ADAPTIVE_SOLVER_H

#include "lib/schemes/version1/plane_context.h"

typedef struct {
    const adaptive_block *block;
    adaptive_frame *frame;
    uint32_t digests[ADAPTIVE_MAX_PLANES]; /* Alice's; the caller fills them in */
    plane_channel channel;
    plane_context context;

    /* For the plane at hand. */
    binary_decoder decoder;
    bool primed;
    unsigned stalls;

    channel_tally tally; /* once the frame is decoded */
    size_t msc_finishes;
} adaptive_solver;

adaptive_solver adaptive_solver_new(const adaptive_block *block, adaptive_frame *frame);
void adaptive_solver_free(adaptive_solver *solver);

/* Leaves the frame decoded, failed, or open with a pending part in at least one plane. */
void adaptive_solver_advance(adaptive_solver *solver);

#endif
