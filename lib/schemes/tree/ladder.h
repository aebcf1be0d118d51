/*
 * A ladder is a few bits from each node of the spine. A bit at depth d is the parity of about 2^d
 * bits of the plane, so whatever the error rate, some rung is wrong often enough to measure it.
 */
#ifndef QKDRECON_LIB_SCHEMES_TREE_LADDER_H
#define QKDRECON_LIB_SCHEMES_TREE_LADDER_H

#include "lib/schemes/tree/transform.h"

enum {
    LADDER_MAX_WIDTH = 4096
};

/* So many bits from each of the first so many nodes, as far as they exist. */
typedef struct {
    uint32_t width, rungs;
} ladder_shape;

/* Within a node of the spine. */
typedef struct {
    size_t first, bits;
} ladder_rung;

ladder_rung ladder_rung_of(ladder_shape shape, size_t node_bits);

size_t ladder_bits(ladder_shape shape, size_t plane_bits);

/* Appends the rungs, root first. The plane is left split along its spine. */
void ladder_write(ladder_shape shape, uint64_t *plane, size_t plane_bits, bitvec *out);

/* The ladder that a plane of this length starts with. */
ladder_shape ladder_usual(size_t plane_bits);

#endif
