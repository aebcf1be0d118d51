/*
 * The beliefs of the nodes on the way from a plane's root to one leaf. They are two bytes for each
 * bit of the plane, and quick to compute again, so they are not kept while a frame waits.
 */
#ifndef QKDRECON_LIB_SCHEMES_TREE_BELIEF_PATH_H
#define QKDRECON_LIB_SCHEMES_TREE_BELIEF_PATH_H

#include "lib/schemes/tree/frame_view.h"
#include "lib/schemes/tree/transform.h"

/* {0} is an empty path. */
typedef struct {
    struct {
        belief *beliefs;    /* secret */
        size_t first, bits; /* of the node that they are for */
    } at[TREE_MAX_DEPTH];
} belief_path;

/*
 * The beliefs in a node. Wherever the way to it goes right, `decoded` must hold the left child's
 * bits. The root's own beliefs are stored only if it is the node that is asked for.
 */
const belief *belief_path_to(belief_path *path, const frame_view *view, const uint64_t *decoded,
                             size_t first, size_t bits);

/* For when the view's odds or its plane have changed. */
void belief_path_forget(belief_path *path);
void belief_path_free(belief_path *path);

#endif
