/* What a session of the tree scheme discloses, on average. */
#ifndef QKDRECON_LIB_SCHEMES_TREE_TREE_LEAK_H
#define QKDRECON_LIB_SCHEMES_TREE_TREE_LEAK_H

#include <stddef.h>
#include <stdint.h>

#include "lib/schemes/scheme.h"

/* In bits, from both sides. The errors are taken to be spread evenly, which is the dearest case. */
double tree_leak(uint32_t alphabet, adaptive_effort effort, size_t symbols, double error_rate);

#endif
