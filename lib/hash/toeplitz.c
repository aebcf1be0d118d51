#include "lib/hash/toeplitz.h"

#include "lib/base/bitvec.h"
#include "lib/base/memory.h"
#include "lib/hash/additive_fft.h"

enum {
    /* With a side this short, multiplying word by word costs less than transforming. */
    DIRECT_MAX_BITS = 3072,
    /* The operands of such a tile fit the first-level cache. */
    TILE_WORDS = 256,
    /* The words of a bit string that fill one cell. */
    PACKED_WORDS = CELL_WORDS / 2,
    /* The transform cuts a narrow matrix into tiles at least this many times as long as wide. */
    TILE_ASPECT = 5
};

/*
 * The product of T and the input's tail. Both methods add it to the output a tile at a time, and
 * may leave stray bits in the last word.
 */
typedef struct {
    size_t rows, columns; /* of T, in bits */
    const uint64_t *in, *seed;
    const carryless_kernel *kernel;
} toeplitz_product;

/*
 * A rectangle of T, in words; it may hang over T's edges. Take its input and its seed as
 * polynomials: the tile's share of the output is then the `rows` words of their product from word
 * `columns` on.
 */
typedef struct {
    size_t first_row, rows, first_column, columns;
} toeplitz_tile;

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

/* Fills tile->columns words. */
static void cut_input(uint64_t *out, const toeplitz_product *product, const toeplitz_tile *tile)
{
    copy_window(out, tile->columns, product->in, product->rows + product->columns,
                product->rows + 64 * tile->first_column, product->kernel);
}

/* Fills tile->rows + tile->columns words. */
static void cut_seed(uint64_t *out, const toeplitz_product *product, const toeplitz_tile *tile)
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

/* The schoolbook middle product, for a matrix with one short side. */
static void add_directly(uint64_t *out, const toeplitz_product *product)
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
            cut_input(input, product, &tile);
            cut_seed(seed, product, &tile);
            product->kernel->convolve(low, high, tile.rows + 1, seed, input, tile.columns);
            for (size_t i = 0; i < tile.rows; i++)
                out[tile.first_row + i] ^= high[i] ^ low[i + 1];
        }
    }
    secret_free(input);
}

/*
 * The middle product by additive FFT. Polynomials are cut into 32-bit pieces, one to an element of
 * GF(2^64), where their products do not wrap.
 */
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
    cut_seed(tiles->seed, tiles->product, &tiles->tile);
    spread_pieces(tiles->seed, words);
    additive_fft_weigh(&tiles->fft, tiles->seed, words / PACKED_WORDS);
}

static void transform_input(const tiling *tiles)
{
    cut_input(tiles->input, tiles->product, &tiles->tile);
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

static void add_by_transform(uint64_t *out, const toeplitz_product *product, workers *pool)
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

size_t toeplitz_seed_bits(size_t in_bits)
{
    return in_bits > 0 ? in_bits - 1 : 0;
}

void toeplitz_hash(uint64_t *out, size_t out_bits, const uint64_t *in, size_t in_bits,
                   const uint64_t *seed, workers *pool)
{
    REQUIRE(out_bits <= in_bits);
    if (out_bits == 0)
        return;
    const toeplitz_product product = {
        .rows = out_bits,
        .columns = in_bits - out_bits,
        .in = in,
        .seed = seed,
        .kernel = carryless_kernel_best(),
    };
    const size_t out_words = words_for_bits(out_bits);
    for (size_t i = 0; i < out_words; i++)
        out[i] = in[i];
    if (smaller(product.rows, product.columns) > DIRECT_MAX_BITS)
        add_by_transform(out, &product, pool);
    else if (product.columns > 0)
        add_directly(out, &product);
    out[out_words - 1] &= UINT64_MAX >> (64 * out_words - out_bits);
}
