/*
 * Which bits of a fully transformed frame are the least predictable. Both sides must choose alike,
 * so this uses only the operations that IEEE 754 rounds exactly.
 */
#ifndef QKDRECON_LIB_SCHEMES_TREE_POLAR_ORDER_H
#define QKDRECON_LIB_SCHEMES_TREE_POLAR_ORDER_H

#include <stddef.h>
#include <stdint.h>

/* The disclosed bits that are about enough for an error rate, and the reverse. */
double polar_bits_for(size_t bits, double rate);
double polar_rate_for(size_t bits, size_t disclosed);

/* Marks in `fresh` the `more` bits to add to the `count` in `known`. It must start as zeros. */
void polar_choose(uint64_t *fresh, const uint64_t *known, size_t bits, size_t count, size_t more);

#endif
