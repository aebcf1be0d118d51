#include "lib/schemes/tree/ladder.h"

#include <math.h>

/* The width grows with the root of the length, so it costs a long frame ever less. */
enum {
    ROOT_PER_WIDTH = 32,
    LEAST_USUAL_WIDTH = 4,
    MOST_USUAL_WIDTH = 64
};

/* The head of the right child goes into no deeper rung but the last, so the rungs are unrelated. */
ladder_rung ladder_rung_of(ladder_shape shape, size_t node_bits)
{
    const size_t first = transform_can_split(node_bits) ? transform_left_bits(node_bits) : 0;
    return (ladder_rung){first, node_bits - first < shape.width ? node_bits - first : shape.width};
}

size_t ladder_bits(ladder_shape shape, size_t plane_bits)
{
    size_t total = 0;
    for (size_t depth = 0, bits = plane_bits; depth < shape.rungs && bits > 0; depth++) {
        const ladder_rung rung = ladder_rung_of(shape, bits);
        total += rung.bits;
        bits = rung.first;
    }
    return total;
}

void ladder_write(ladder_shape shape, uint64_t *plane, size_t plane_bits, bitvec *out)
{
    for (size_t depth = 0, bits = plane_bits; depth < shape.rungs && bits > 0; depth++) {
        const ladder_rung rung = ladder_rung_of(shape, bits);
        bitvec_append(out, plane, rung.first, rung.bits);
        if (transform_can_split(bits))
            transform_split(plane, bits);
        bits = rung.first;
    }
}

ladder_shape ladder_usual(size_t plane_bits)
{
    const uint32_t width = (uint32_t)sqrt((double)plane_bits) / ROOT_PER_WIDTH;
    return (ladder_shape){.width = width < LEAST_USUAL_WIDTH  ? LEAST_USUAL_WIDTH
                                   : width > MOST_USUAL_WIDTH ? MOST_USUAL_WIDTH
                                                              : width,
                          .rungs = TREE_MAX_DEPTH};
}
