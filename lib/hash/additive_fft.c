#include "lib/hash/additive_fft.h"

#include <pthread.h>
#include <string.h>

#include "lib/base/bitvec.h"
#include "lib/base/error.h"

enum {
    CANTOR_RUN = 512,
    CACHED_BITS = 9,         /* 2^this cells fit the first-level cache, and are finished together */
    LEAF_CELLS = CANTOR_RUN, /* done layer by layer, in the first-level cache */
    SHARED_CELLS = 1 << 13   /* the least that is worth waking a worker for */
};

/*
 * Cantor's basis of GF(2^64): b_0 = 1 and b_i^2 + b_i = b_(i-1). The polynomial that vanishes on
 * the span of the first i elements is then s_i(x), the i-fold iterate of x^2 + x.
 */
static pthread_once_t tabulation = PTHREAD_ONCE_INIT;
static uint64_t basis[64], first_points[CANTOR_RUN], first_even_points[CANTOR_RUN];

static uint64_t point(size_t index)
{
    uint64_t sum = 0;
    for (; index != 0; index &= index - 1)
        sum ^= basis[__builtin_ctzll(index)];
    return sum;
}

static void tabulate(void)
{
    /* Any element of trace 1 can end the chain. */
    basis[63] = UINT64_C(1) << 61;
    for (size_t i = 63; i > 0; i--)
        basis[i - 1] = carryless_field_product(basis[i], basis[i]) ^ basis[i];
    REQUIRE(basis[0] == 1);
    for (size_t i = 0; i < CANTOR_RUN; i++) {
        first_points[i] = point(i);
        first_even_points[i] = point(2 * i);
    }
}

/*
 * Point p is the sum of the b_i over the bits of p. These give the points first + i, and the points
 * 2 (first + i), for as long as i < CANTOR_RUN and first + i does not carry.
 */
static twiddles cantor_points(size_t first)
{
    pthread_once(&tabulation, tabulate);
    return (twiddles){point(first), first_points};
}

static twiddles cantor_even_points(size_t first)
{
    pthread_once(&tabulation, tabulate);
    return (twiddles){point(2 * first), first_even_points};
}

/* C rewrites a polynomial from the powers of x to the products of distinct s_i(x). */
typedef enum {
    CANTOR_CONVERT,
    CANTOR_TRANSPOSE,
    CANTOR_INVERSE_TRANSPOSE,
} cantor_map;

/*
 * When t is a power of two, s_t(x) = x^(2^t) + x. So C expands the polynomial in powers of s_t,
 * which takes divisions by binomials only, and then converts the index's bits from t up and those
 * below t in the same way. Its transposes make the same additions in the other direction.
 */
typedef struct {
    cantor_map map;
    const carryless_kernel *kernel;
    uint64_t *data;
    size_t length;
} conversion;

/* In each block of 2 * half cells, the cells from `first` to `end` meet those `drop` below them. */
static void add_band(const conversion *work, size_t half, size_t first, size_t end, size_t drop)
{
    if (first >= work->length)
        return;
    uint64_t *upper = work->data + CELL_WORDS * first, *lower = upper - CELL_WORDS * drop;
    uint64_t *to = work->map == CANTOR_CONVERT ? lower : upper;
    const uint64_t *from = work->map == CANTOR_CONVERT ? upper : lower;
    const size_t rest = work->length & (2 * half - 1), whole = work->length - rest;
    work->kernel->add_runs(to, from, end - first, 2 * half, whole >> bit_width(half));
    if (rest > first)
        work->kernel->add_runs(to + CELL_WORDS * whole, from + CELL_WORDS * whole,
                               smaller(rest, end) - first, 0, 1);
}

/* Divides each block of 2 * half cells by x^half + x^low. The top cells land on the quotient. */
static void divide(const conversion *work, size_t half, size_t low)
{
    const size_t top = 2 * half - low;
    if (work->map != CANTOR_TRANSPOSE)
        add_band(work, half, top, 2 * half, half - low);
    add_band(work, half, half, top, half - low);
    if (work->map == CANTOR_TRANSPOSE)
        add_band(work, half, top, 2 * half, half - low);
}

static void convert_bits(const conversion *work, unsigned first, unsigned end);

static void convert_blocks(const conversion *work, unsigned first, unsigned end)
{
    const size_t size = (size_t)1 << (end > CACHED_BITS ? end : CACHED_BITS);
    for (size_t start = 0; start < work->length; start += size) {
        conversion block = *work;
        block.data += CELL_WORDS * start;
        block.length = smaller(size, work->length - start);
        convert_bits(&block, first, end);
    }
}

/* Converts along bits `first` to `end` - 1 of the index. */
static void convert_bits(const conversion *work, unsigned first, unsigned end)
{
    if (end - first < 2)
        return;
    const unsigned t = 1U << (bit_width(end - first - 1) - 1), middle = first + t;
    if (work->map != CANTOR_TRANSPOSE)
        for (unsigned bit = end; bit-- > middle;)
            divide(work, (size_t)1 << bit, (size_t)1 << (bit - t));
    /* These two commute. */
    convert_bits(work, middle, end);
    convert_blocks(work, first, middle);
    if (work->map == CANTOR_TRANSPOSE)
        for (unsigned bit = middle; bit < end; bit++)
            divide(work, (size_t)1 << bit, (size_t)1 << (bit - t));
}

/* Applies C, or its variant, in place to `length` cells of coefficients. It only adds. */
static void cantor_convert(uint64_t *data, size_t length, cantor_map map,
                           const carryless_kernel *kernel)
{
    conversion work = {.map = map, .kernel = kernel, .length = length};
    work.data = data;
    convert_bits(&work, 0, bit_width(length - 1));
}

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
