/* The schoolbook middle product, for a matrix with one short side. */
#include "lib/base/bitvec.h"
#include "lib/base/memory.h"
#include "lib/hash/toeplitz_product.h"

/* A tile's operands fit the first-level cache. */
enum {
    TILE_WORDS = 256
};

void toeplitz_add_directly(uint64_t *out, const toeplitz_product *product)
{
    const size_t rows = words_for_bits(product->rows), columns = words_for_bits(product->columns);
    const size_t room = smaller(rows + columns, TILE_WORDS) + CELL_WORDS;
    uint64_t *input = secret_alloc(5 * room, sizeof *input);
    uint64_t *low = input + room, *high = low + room, *seed = high + room;

    toeplitz_tile tile = {0};
    for (; tile.first_row < rows; tile.first_row += tile.rows) {
        tile.rows = smaller(rows - tile.first_row, TILE_WORDS - 1);
        for (tile.first_column = 0; tile.first_column < columns; tile.first_column += TILE_WORDS) {
            tile.columns = smaller(columns - tile.first_column, TILE_WORDS);
            toeplitz_tile_input(input, product, &tile);
            toeplitz_tile_seed(seed, product, &tile);
            product->kernel->convolve(low, high, tile.rows + 1, seed, input, tile.columns);
            for (size_t i = 0; i < tile.rows; i++)
                out[tile.first_row + i] ^= high[i] ^ low[i + 1];
        }
    }
    secret_free(input);
}
