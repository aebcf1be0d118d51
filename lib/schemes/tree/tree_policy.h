/* What Bob asks for when a frame can go no further, and when he gives it up. */
#ifndef QKDRECON_LIB_SCHEMES_TREE_TREE_POLICY_H
#define QKDRECON_LIB_SCHEMES_TREE_TREE_POLICY_H

#include "lib/schemes/tree/tree_solver.h"

/* Whether the checks would surely leave nothing of the frame. The estimate must be fresh. */
bool tree_policy_hopeless(const tree_solver *solver);

/* Leaves a request in at least one plane, or returns false if the frame is hopeless. */
bool tree_policy_ask(tree_solver *solver);

#endif
