/* Bob's symbols of a frame, the errors that he has found, and what they say of the next plane. */
#ifndef QKDRECON_LIB_SCHEMES_TREE_BOB_VIEW_H
#define QKDRECON_LIB_SCHEMES_TREE_BOB_VIEW_H

#include "lib/schemes/adaptive/density.h"
#include "lib/schemes/adaptive/plane_channel.h"
#include "lib/schemes/tree/bob_kernel.h"
#include "lib/schemes/tree/transform.h"

/*
 * How likely the next bit of the offset x - y is a one, in each context of plane_channel.h. A
 * symbol is "clean" while no error has been found in it.
 */
typedef struct {
    unsigned level;
    uint32_t classes;
    size_t contexts;
    double *chance, *one; /* secret */
} plane_odds;

plane_odds plane_odds_new(const plane_channel *channel, unsigned level);
void plane_odds_free(plane_odds *odds);

/* The chance that this plane's bit is wrong in a clean symbol. */
double plane_odds_clean_rate(const plane_odds *odds);
/* Sets that chance, and adds `doubt` as a chance of a flip in the other symbols. */
void plane_odds_correct(plane_odds *odds, double clean_rate, double doubt);

density plane_odds_density(const plane_odds *odds, const evolver *tables);

typedef struct {
    uint32_t index;
    uint16_t symbol; /* Bob's */
    uint16_t offset; /* the bits of x - y below the level */
} known_error;

/* All of it is secret. */
typedef struct {
    size_t count;
    unsigned level;
    const uint16_t *symbols; /* NULL for two symbols */
    uint64_t *own;           /* Bob's bits of the plane at `level` */
    uint64_t *wrong;         /* marks the symbols that are not clean; NULL before there are any */
    known_error *errors;     /* those symbols, in order */
    size_t error_count;
    uint32_t classes;
    belief *priors; /* for the bit of the offset, in each context */
} frame_view;

frame_view frame_view_of_symbols(const uint16_t *symbols, size_t count);
/* Borrows the bits. */
frame_view frame_view_of_bits(uint64_t *bits, size_t count);
void frame_view_free(frame_view *view);

void frame_view_set_odds(frame_view *view, const plane_odds *odds);

/* Takes Alice's bits of a plane that is not the last, and moves up a level. */
void frame_view_accept(frame_view *view, const uint64_t *plane);
/* Brings the channel into line with the errors found so far. */
void frame_view_refit(const frame_view *view, plane_channel *channel);

/*
 * The beliefs of the branches on the way from a plane's root to one leaf. They are two bytes for
 * each bit of the plane, and quick to compute again, so they are not kept while a frame waits. {0}
 * is an empty path.
 */
typedef struct {
    struct {
        belief *beliefs;    /* secret */
        size_t first, bits; /* of the branch that they are for */
    } at[TREE_MAX_DEPTH];
} belief_path;

/*
 * The beliefs in a branch. Wherever the way to it goes right, `decoded` must hold the left child's
 * bits. The root's own beliefs are stored only if it is the branch that is asked for.
 */
const belief *belief_path_to(belief_path *path, const frame_view *view, const uint64_t *decoded,
                             size_t first, size_t bits);

/* For when the view's odds or its plane have changed. */
void belief_path_forget(belief_path *path);
void belief_path_free(belief_path *path);

#endif
