/* Cuts a tile's operands out of the input and the seed. */
#include "lib/base/bitvec.h"
#include "lib/hash/toeplitz_product.h"

/* Fills `count` words with a string's bits from `first` on, and with zeros past its end. */
static void copy_window(uint64_t *out, size_t count, const uint64_t *words, size_t bits,
                        size_t first, const carryless_kernel *kernel)
{
    const size_t left = first < bits ? bits - first : 0;
    /* The kernel reads a word ahead, so it must stop a word short of the end. */
    const size_t bulk = smaller(count, left > 64 ? left / 64 - 1 : 0) / CELL_WORDS * CELL_WORDS;
    if (bulk > 0)
        kernel->shift_down(out, words + first / 64, bulk, (unsigned)(first % 64));
    for (size_t i = bulk; i < count; i++) {
        const size_t width = left > 64 * i ? smaller(64, left - 64 * i) : 0;
        out[i] = bits_at(words, first + 64 * i, (unsigned)width);
    }
}

void toeplitz_tile_input(uint64_t *out, const toeplitz_product *product, const toeplitz_tile *tile)
{
    copy_window(out, tile->columns, product->in, product->rows + product->columns,
                product->rows + 64 * tile->first_column, product->kernel);
}

void toeplitz_tile_seed(uint64_t *out, const toeplitz_product *product, const toeplitz_tile *tile)
{
    const size_t seed_bits = product->rows + product->columns - 1;
    const size_t diagonal = product->columns - 1 + 64 * tile->first_row;
    size_t back = 64 * (tile->first_column + tile->columns);
    size_t count = tile->rows + tile->columns;
    /* The window starts at diagonal - back, which for the last columns is before the seed. */
    for (; back > diagonal; back -= 64, count--) {
        const size_t gap = back - diagonal;
        *out++ = gap < 64 ? product->seed[0] << gap : 0;
    }
    copy_window(out, count, product->seed, seed_bits, diagonal - back, product->kernel);
}
