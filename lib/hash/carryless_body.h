/*
 * The loops of carryless.h, written once. The including file first defines:
 *   lanes           a vector of 1, 2 or 4 words
 *   products        as many 128-bit values, in any order, as two `lanes` named first and second
 *   multiply(a, w)  each lane of a times w, whose lanes are all equal
 *   low_halves(p), high_halves(p), in lane order
 *   KERNEL_NAME
 */
#include <string.h>

#include "lib/hash/carryless.h"

#define INLINED static inline __attribute__((always_inline))

enum {
    LANES = sizeof(lanes) / 8,
    BATCH_CELLS = 16
};

INLINED lanes load(const uint64_t *from)
{
    lanes value;
    memcpy(&value, from, sizeof value);
    return value;
}

INLINED void store(uint64_t *to, lanes value)
{
    memcpy(to, &value, sizeof value);
}

INLINED lanes broadcast(uint64_t word)
{
    return (lanes){0} + word;
}

INLINED products add_product(products sum, lanes a, uint64_t word)
{
    const products product = multiply(a, broadcast(word));
    return (products){sum.first ^ product.first, sum.second ^ product.second};
}

/* z^64 = (1 + z)(1 + z^3). A product has 127 bits, so only the second factor spills over. */
INLINED lanes reduce(products value)
{
    const lanes high = high_halves(value);
    const lanes once = high ^ (high + high);
    const lanes spill = once >> 61;
    const lanes folded = once ^ spill ^ (spill + spill);
    return low_halves(value) ^ folded ^ folded << 3;
}

static void shift_down(uint64_t *out, const uint64_t *in, size_t words, unsigned shift)
{
    for (size_t i = 0; i < words; i += LANES)
        store(out + i, load(in + i) >> shift | load(in + i + 1) << 1 << (63 - shift));
}

static void convolve(uint64_t *low, uint64_t *high, size_t count, const uint64_t *a,
                     const uint64_t *b, size_t length)
{
    for (size_t i = 0; i < count; i += LANES) {
        products sum = {broadcast(0), broadcast(0)};
        for (size_t j = 0; j < length; j++)
            sum = add_product(sum, load(a + i + length - 1 - j), b[j]);
        store(low + i, low_halves(sum));
        store(high + i, high_halves(sum));
    }
}

INLINED void add_runs_of(uint64_t *to, const uint64_t *from, size_t run, size_t stride, size_t runs)
{
    for (size_t r = 0; r < runs; r++) {
        const size_t first = CELL_WORDS * stride * r;
#pragma GCC unroll 4
        for (size_t i = 0; i < CELL_WORDS * run; i += LANES)
            store(to + first + i, load(to + first + i) ^ load(from + first + i));
    }
}

/* Most runs are of one cell, and would spend their time in the loop's set-up. */
static void add_runs(uint64_t *to, const uint64_t *from, size_t run, size_t stride, size_t runs)
{
    if (run == 1)
        add_runs_of(to, from, 1, stride, runs);
    else
        add_runs_of(to, from, run, stride, runs);
}

INLINED void butterfly(uint64_t *lower, uint64_t *upper, lanes factor, butterfly_kind kind)
{
    lanes a = load(lower), b = load(upper);
    if (kind == BUTTERFLY_EVALUATE) {
        a ^= reduce(multiply(b, factor));
        b ^= a;
    } else {
        if (kind == BUTTERFLY_SUM)
            a ^= b;
        b ^= reduce(multiply(a, factor));
        if (kind == BUTTERFLY_WEIGH)
            a ^= b;
    }
    store(lower, a);
    store(upper, b);
}

INLINED void layer_of_kind(uint64_t *data, butterfly_layer layer, butterfly_kind kind)
{
    const size_t half = CELL_WORDS * layer.half;
    for (size_t block = 0; block < layer.blocks; block++, data += 2 * half) {
        const lanes factor = broadcast(layer.factors.base) ^ layer.factors.offsets[block];
        for (size_t i = 0; i < CELL_WORDS * layer.run; i += LANES)
            butterfly(data + i, data + half + i, factor, kind);
    }
}

/* Each kind gets a loop of its own. */
static void butterflies(uint64_t *data, const butterfly_layer *layer)
{
    if (layer->kind == BUTTERFLY_EVALUATE)
        layer_of_kind(data, *layer, BUTTERFLY_EVALUATE);
    else if (layer->kind == BUTTERFLY_SUM)
        layer_of_kind(data, *layer, BUTTERFLY_SUM);
    else if (layer->kind == BUTTERFLY_WEIGH)
        layer_of_kind(data, *layer, BUTTERFLY_WEIGH);
    else
        layer_of_kind(data, *layer, BUTTERFLY_SHEAR);
}

INLINED void extend_cell(uint64_t *extended, const uint64_t *cell, uint64_t point)
{
    for (size_t i = 0; i < CELL_WORDS; i += LANES) {
        store(extended + i, load(cell + i));
        store(extended + CELL_WORDS + i, reduce(multiply(load(cell + i), broadcast(point))));
    }
}

INLINED void correlate_cell(uint64_t *out, const uint64_t *extended, const uint64_t *b)
{
    for (size_t i = 0; i < CELL_WORDS; i += LANES) {
        products sum = {broadcast(0), broadcast(0)};
#pragma GCC unroll 4
        for (size_t j = 0; j < CELL_WORDS; j++)
            sum = add_product(sum, load(extended + i + j), b[j]);
        store(out + i, reduce(sum));
    }
}

/* In batches, because a load that straddles two recent stores stalls. */
static void correlate_cells(uint64_t *a, const uint64_t *b, size_t cells, twiddles points)
{
    uint64_t extended[BATCH_CELLS][2 * CELL_WORDS];
    for (size_t first = 0; first < cells; first += BATCH_CELLS) {
        const size_t end = smaller(cells, first + BATCH_CELLS);
        for (size_t i = first; i < end; i++)
            extend_cell(extended[i - first], a + CELL_WORDS * i, points.base ^ points.offsets[i]);
        for (size_t i = first; i < end; i++)
            correlate_cell(a + CELL_WORDS * i, extended[i - first], b + CELL_WORDS * i);
    }
}

const carryless_kernel KERNEL_NAME = {
    .shift_down = shift_down,
    .convolve = convolve,
    .add_runs = add_runs,
    .butterflies = butterflies,
    .correlate_cells = correlate_cells,
};
