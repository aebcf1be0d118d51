#include "lib/hash/additive_fft.h"

#include <string.h>

#include "lib/base/bitvec.h"
#include "lib/hash/cantor_basis.h"

enum {
    LEAF_CELLS = CANTOR_RUN, /* done layer by layer, in the first-level cache */
    SHARED_CELLS = 1 << 13   /* the least that is worth waking a worker for */
};

/* Block `index` among those of its size. Only its first `points` points are in use. */
typedef struct {
    const additive_fft *fft;
    butterfly_kind kind;
    uint64_t *data;
    size_t size, index, points;
    size_t length; /* how many coefficients go in or come out */
} block;

size_t additive_fft_capacity(size_t points)
{
    return (size_t)1 << bit_width(points - 1);
}

additive_fft additive_fft_plan(size_t points, const carryless_kernel *kernel, workers *pool)
{
    return (additive_fft){
        .points = points,
        .capacity = additive_fft_capacity(points),
        .kernel = kernel,
        .pool = points >= SHARED_CELLS ? pool : NULL,
    };
}

static void clear_cells(uint64_t *data, size_t first, size_t end)
{
    memset(data + CELL_WORDS * first, 0, (end - first) * CELL_WORDS * sizeof *data);
}

static block half_of(const block *whole, size_t side)
{
    block half = *whole;
    half.size /= 2;
    half.data += CELL_WORDS * half.size * side;
    half.index = 2 * whole->index + side;
    const size_t lower_points = smaller(whole->points, half.size);
    half.points = side == 0 ? lower_points : whole->points - lower_points;
    half.length = smaller(whole->length, half.size);
    return half;
}

/* Adds one half of a block to the other, from cell `first` to cell `end` of each. */
static void add_to_half(const block *whole, size_t side, size_t first, size_t end)
{
    uint64_t *lower = whole->data + CELL_WORDS * first;
    uint64_t *upper = lower + CELL_WORDS * (whole->size / 2);
    whole->fft->kernel->add_runs(side ? upper : lower, side ? lower : upper, end - first, 0, 1);
}

/* The butterflies between a block's halves, from cell `first` to cell `end` of each. */
static void cross(const block *whole, butterfly_kind kind, size_t first, size_t end)
{
    /* The first block of each size has a multiplier of zero, which leaves at most an addition. */
    if (whole->index == 0) {
        if (kind != BUTTERFLY_SHEAR)
            add_to_half(whole, kind == BUTTERFLY_EVALUATE, first, end);
        return;
    }
    const butterfly_layer layer = {kind, whole->size / 2, end - first, 1,
                                   cantor_even_points(whole->index)};
    whole->fft->kernel->butterflies(whole->data + CELL_WORDS * first, &layer);
}

static void transform_leaf(const block *leaf)
{
    for (size_t step = 1; step < leaf->size; step *= 2) {
        const size_t half = leaf->kind == BUTTERFLY_SUM ? step : leaf->size / 2 / step;
        const size_t blocks = leaf->size / 2 / half;
        const butterfly_layer layer = {leaf->kind, half, half, blocks,
                                       cantor_even_points(leaf->index * blocks)};
        leaf->fft->kernel->butterflies(leaf->data, &layer);
    }
}

static void transform(const block *whole);

static void transform_half(void *whole, size_t side)
{
    const block half = half_of(whole, side);
    transform(&half);
}

static void transform_halves(block whole)
{
    workers_for(whole.points >= SHARED_CELLS ? whole.fft->pool : NULL, 2, transform_half, &whole);
}

/* The transpose of van der Hoeven's truncated inverse transform, which fills in unknown values. */
static void weigh_truncated(const block *whole)
{
    const block lower = half_of(whole, 0), upper = half_of(whole, 1);
    if (whole->points >= lower.size) {
        cross(whole, BUTTERFLY_WEIGH, 0, lower.size);
        transform(&upper);
        add_to_half(whole, 0, upper.points, lower.size);
        transform(&lower);
    } else {
        cross(whole, BUTTERFLY_SHEAR, 0, lower.size);
        transform(&lower);
        cross(whole, BUTTERFLY_SHEAR, lower.points, lower.size);
    }
}

static void transform(const block *whole)
{
    if (whole->points == 0)
        return;
    const bool full = whole->points == whole->size;
    const size_t half = whole->size / 2, used = smaller(whole->length, half);
    /* Where the upper coefficient is zero or unwanted, a butterfly needs no multiplication. */
    const size_t paired = whole->length - used;
    if (full && whole->size <= LEAF_CELLS) {
        transform_leaf(whole);
    } else if (whole->kind == BUTTERFLY_SUM) {
        transform_halves(*whole);
        cross(whole, BUTTERFLY_SUM, 0, paired);
        add_to_half(whole, 0, paired, used);
    } else if (full || whole->kind == BUTTERFLY_EVALUATE) {
        cross(whole, whole->kind, 0, paired);
        add_to_half(whole, 1, paired, used);
        transform_halves(*whole);
    } else {
        weigh_truncated(whole);
    }
}

static void transform_all(const additive_fft *fft, butterfly_kind kind, uint64_t *data,
                          size_t length)
{
    transform(&(block){fft, kind, data, fft->capacity, 0, fft->points, length});
}

void additive_fft_evaluate(const additive_fft *fft, uint64_t *b, size_t length)
{
    clear_cells(b, length, fft->capacity);
    cantor_convert(b, length, CANTOR_CONVERT, fft->kernel);
    transform_all(fft, BUTTERFLY_EVALUATE, b, length);
}

void additive_fft_weigh(const additive_fft *fft, uint64_t *a, size_t length)
{
    clear_cells(a, length, fft->capacity);
    cantor_convert(a, fft->points, CANTOR_INVERSE_TRANSPOSE, fft->kernel);
    transform_all(fft, BUTTERFLY_WEIGH, a, fft->capacity);
}

void additive_fft_multiply(const additive_fft *fft, uint64_t *a, const uint64_t *b)
{
    for (size_t first = 0; first < fft->points; first += CANTOR_RUN)
        fft->kernel->correlate_cells(a + CELL_WORDS * first, b + CELL_WORDS * first,
                                     smaller(fft->points - first, CANTOR_RUN),
                                     cantor_points(first));
}

void additive_fft_sum(const additive_fft *fft, uint64_t *a, size_t length)
{
    clear_cells(a, fft->points, fft->capacity);
    transform_all(fft, BUTTERFLY_SUM, a, length);
    cantor_convert(a, length, CANTOR_TRANSPOSE, fft->kernel);
}
