/*
 * The decoy bound of link protocol 1: Lim, Curty, Walenta, Xu and Zbinden (2014), whose equation
 * numbers these are. A peer of release 1 must reach the same length, so nothing here may change.
 */
#ifndef QKDRECON_LIB_BOUNDS_VERSION1_DECOY_H
#define QKDRECON_LIB_BOUNDS_VERSION1_DECOY_H

#include "lib/bounds/decoy.h"

/*
 * s_X0 + s_X1 (1 - h(phi_X)) - 6 log2(21 / eps_sec), never negative, and zero for two intensities
 * or for arguments that fail their checks. The caller subtracts the leak, tags included.
 */
double version1_decoy_bits(const decoy_settings *settings, const decoy_counts *counts,
                           double eps_sec);

#endif
