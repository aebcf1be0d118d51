/*
 * The middle product by additive FFT. Polynomials are cut into 32-bit pieces, one to an element of
 * GF(2^64), where their products do not wrap.
 */
#include "lib/base/bitvec.h"
#include "lib/base/memory.h"
#include "lib/hash/additive_fft.h"
#include "lib/hash/toeplitz_product.h"

enum {
    PACKED_WORDS = CELL_WORDS / 2, /* the words of a bit string that fill one cell */
    /* A narrow matrix is cut into tiles at least this many times as long as they are wide. */
    TILE_ASPECT = 5
};

typedef struct {
    const toeplitz_product *product;
    additive_fft fft;
    size_t row_cells, column_cells; /* of every tile */
    toeplitz_tile tile;
    uint64_t *input, *seed; /* where the tile's transforms go */
} tiling;

static size_t cells_for_bits(size_t bits)
{
    return (words_for_bits(bits) + PACKED_WORDS - 1) / PACKED_WORDS;
}

static tiling plan_tiles(const toeplitz_product *product, workers *pool)
{
    size_t rows = cells_for_bits(product->rows), columns = cells_for_bits(product->columns);
    const size_t shorter = smaller(rows, columns);
    /* One more cell holds the piece whose low half ends the output. */
    const size_t points =
        smaller(rows + columns + 1, additive_fft_capacity((TILE_ASPECT + 1) * shorter));
    *(rows < columns ? &columns : &rows) = points - 1 - shorter;
    return (tiling){
        .product = product,
        .fft = additive_fft_plan(points, product->kernel, pool),
        .row_cells = rows,
        .column_cells = columns,
        .tile = {.rows = PACKED_WORDS * rows, .columns = PACKED_WORDS * columns},
    };
}

static void spread_pieces(uint64_t *data, size_t words)
{
    for (size_t i = words; i-- > 0;) {
        const uint64_t word = data[i];
        data[2 * i] = word & UINT32_MAX;
        data[2 * i + 1] = word >> 32;
    }
}

/* Reversing the input turns the correlation that the transform gives into a convolution. */
static void reverse_pieces(uint64_t *data, size_t pieces)
{
    for (size_t i = 0, j = pieces - 1; i < j; i++, j--) {
        const uint64_t piece = data[i];
        data[i] = data[j];
        data[j] = piece;
    }
}

static void transform_seed(const tiling *tiles)
{
    const size_t words = tiles->tile.rows + tiles->tile.columns;
    toeplitz_tile_seed(tiles->seed, tiles->product, &tiles->tile);
    spread_pieces(tiles->seed, words);
    additive_fft_weigh(&tiles->fft, tiles->seed, words / PACKED_WORDS);
}

static void transform_input(const tiling *tiles)
{
    toeplitz_tile_input(tiles->input, tiles->product, &tiles->tile);
    spread_pieces(tiles->input, tiles->tile.columns);
    reverse_pieces(tiles->input, 2 * tiles->tile.columns);
    additive_fft_evaluate(&tiles->fft, tiles->input, tiles->column_cells);
}

static void transform_operand(void *context, size_t index)
{
    (index == 0 ? transform_seed : transform_input)(context);
}

/* Leaves in `sum` the transform of what one row of tiles adds to the output. */
static void sum_tile_row(tiling *tiles, uint64_t *sum, uint64_t *spare)
{
    toeplitz_tile *tile = &tiles->tile;
    const size_t columns = words_for_bits(tiles->product->columns);
    /* Only a matrix one tile wide has a second row, so the input's transform is kept. */
    const size_t operands = tile->first_row == 0 ? 2 : 1;
    for (tile->first_column = 0; tile->first_column < columns;
         tile->first_column += tile->columns) {
        tiles->seed = tile->first_column == 0 ? sum : spare;
        workers_for(tiles->fft.pool, operands, transform_operand, tiles);
        additive_fft_multiply(&tiles->fft, tiles->seed, tiles->input);
        if (tile->first_column > 0)
            tiles->product->kernel->add_runs(sum, spare, tiles->fft.points, 0, 1);
    }
}

void toeplitz_add_by_transform(uint64_t *out, const toeplitz_product *product, workers *pool)
{
    tiling tiles = plan_tiles(product, pool);
    toeplitz_tile *tile = &tiles.tile;
    const size_t rows = words_for_bits(product->rows);
    const size_t array_words = CELL_WORDS * tiles.fft.capacity;
    const bool wide = tile->columns < words_for_bits(product->columns);
    tiles.input = secret_alloc((wide ? 3 : 2) * array_words, sizeof *tiles.input);
    uint64_t *sum = tiles.input + array_words;

    for (; tile->first_row < rows; tile->first_row += tile->rows) {
        sum_tile_row(&tiles, sum, sum + array_words);
        additive_fft_sum(&tiles.fft, sum, tiles.row_cells + 1);
        const size_t count = smaller(tile->rows, rows - tile->first_row);
        for (size_t i = 0; i < count; i++)
            out[tile->first_row + i] ^= sum[2 * i] >> 32 ^ sum[2 * i + 1] ^ sum[2 * i + 2] << 32;
    }
    secret_free(tiles.input);
}
