/* The bounds of link protocol 1. A peer of release 1 must reach the same lengths, so none may
 * change. */
#ifndef QKDRECON_LIB_BOUNDS_VERSION1_H
#define QKDRECON_LIB_BOUNDS_VERSION1_H

#include "lib/bounds/decoy.h"
#include "lib/bounds/model.h"

/*
 * Lim, Curty, Walenta, Xu and Zbinden (2014), whose equation numbers version1.c uses:
 * s_X0 + s_X1 (1 - h(phi_X)) - 6 log2(21 / eps_sec), never negative, and zero for two intensities
 * or for arguments that fail their checks. The caller subtracts the leak, tags included.
 */
double version1_decoy_bits(const decoy_settings *settings, const decoy_counts *counts,
                           double eps_sec);

entropy_bound version1_bound(const security_model *model, const block_evidence *evidence);

#endif
