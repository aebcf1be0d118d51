/* The bounds of link protocol 1. A peer of release 1 must reach the same lengths. */
#ifndef QKDRECON_LIB_BOUNDS_VERSION1_BOUND_H
#define QKDRECON_LIB_BOUNDS_VERSION1_BOUND_H

#include "lib/bounds/bound.h"

entropy_bound version1_bound(const security_model *model, const block_evidence *evidence);

#endif
