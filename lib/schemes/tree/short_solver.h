/* Bob's work on a short binary frame, which has a polar_plan. */
#ifndef QKDRECON_LIB_SCHEMES_TREE_SHORT_SOLVER_H
#define QKDRECON_LIB_SCHEMES_TREE_SHORT_SOLVER_H

#include "lib/schemes/tree/tree_solver.h"

/* These stand in for tree_solver_advance and tree_policy_ask. */
bool short_solver_advance(tree_solver *solver);
bool short_solver_ask(tree_solver *solver);

#endif
