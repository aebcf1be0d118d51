/*
 * Which bits of a fully transformed frame are the least predictable. Both sides must choose alike,
 * so this uses only the operations that IEEE 754 rounds exactly.
 */
#ifndef QKDRECON_TREE_POLAR_ORDER_H
#define QKDRECON_TREE_POLAR_ORDER_H

#include <stddef.h>
#include <stdint.h>

/* The error rate for which so many disclosed bits are about enough. */
double polar_rate_for(size_t bits, size_t disclosed);

/* The node of the spine that is disclosed whole at that point, so that it tells the true rate. */
size_t polar_spine_for(size_t bits, size_t disclosed);

/* Marks in `fresh` the `more` bits to add to the `count` in `known`. It must start as zeros. */
void polar_choose(uint64_t *fresh, const uint64_t *known, size_t bits, size_t count, size_t more);

#endif
