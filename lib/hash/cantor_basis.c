#include "lib/hash/cantor_basis.h"

#include <pthread.h>

#include "lib/base/bitvec.h"
#include "lib/base/error.h"

/* Blocks of 2^CACHED_BITS cells fit the first-level cache, and are finished one at a time. */
enum {
    CACHED_BITS = 9
};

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

twiddles cantor_points(size_t first)
{
    pthread_once(&tabulation, tabulate);
    return (twiddles){point(first), first_points};
}

twiddles cantor_even_points(size_t first)
{
    pthread_once(&tabulation, tabulate);
    return (twiddles){point(2 * first), first_even_points};
}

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

void cantor_convert(uint64_t *data, size_t length, cantor_map map, const carryless_kernel *kernel)
{
    conversion work = {.map = map, .kernel = kernel, .length = length};
    work.data = data;
    convert_bits(&work, 0, bit_width(length - 1));
}
