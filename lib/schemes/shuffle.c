/*
 * The input is read as rows of 256 symbols. The rows are put in random order, each is rotated at
 * random, and the columns are written out. That deals every burst evenly, as a full random
 * permutation does only on average, and it works within the cache.
 */
#include "lib/schemes/shuffle.h"

#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"
#include "lib/base/prng.h"

enum {
    COLUMNS = 256,
    TILE_ROWS = 128
};

typedef struct {
    uint16_t symbols[COLUMNS];
    uint16_t spacing[32]; /* keeps a column from falling into a few cache sets */
} tile_row;

static uint32_t *random_order(prng *generator, uint32_t count)
{
    uint32_t *order = xcalloc(count, sizeof *order);
    for (uint32_t i = 0; i < count; i++) {
        const uint32_t other = prng_below(generator, i + 1);
        order[i] = order[other];
        order[other] = i;
    }
    return order;
}

/* Swaps the upper fields of a with the lower fields of b. */
static inline void exchange(uint64_t *a, uint64_t *b, unsigned shift, uint64_t lower)
{
    const uint64_t difference = (*a >> shift ^ *b) & lower;
    *a ^= difference << shift;
    *b ^= difference;
}

/* Transposes four by four symbols at a time, as four words. */
static void write_whole_tile(uint16_t *out, size_t rows, const tile_row *tile)
{
    for (size_t column = 0; column < COLUMNS; column += 4) {
        for (size_t r = 0; r < TILE_ROWS; r += 4) {
            uint64_t words[4];
#pragma GCC unroll 4
            for (size_t i = 0; i < 4; i++)
                memcpy(&words[i], &tile[r + i].symbols[column], sizeof words[i]);
            exchange(&words[0], &words[1], 16, 0x0000ffff0000ffffU);
            exchange(&words[2], &words[3], 16, 0x0000ffff0000ffffU);
            exchange(&words[0], &words[2], 32, 0x00000000ffffffffU);
            exchange(&words[1], &words[3], 32, 0x00000000ffffffffU);
#pragma GCC unroll 4
            for (size_t i = 0; i < 4; i++)
                memcpy(out + (column + i) * rows + r, &words[i], sizeof words[i]);
        }
    }
}

static void write_last_tile(uint16_t *out, size_t rows, const tile_row *tile, size_t height)
{
    for (size_t column = 0; column < COLUMNS; column++)
        for (size_t r = 0; r < height; r++)
            out[column * rows + r] = tile[r].symbols[column];
}

void shuffle_symbols(uint16_t *out, const uint16_t *in, size_t count, uint64_t seed)
{
    prng generator = prng_seeded(seed, 0);
    const size_t rows = count / COLUMNS;
    uint32_t *order = random_order(&generator, (uint32_t)rows);
    tile_row *tile = secret_alloc(TILE_ROWS, sizeof *tile);
    for (size_t first = 0; first < rows; first += TILE_ROWS) {
        const size_t height = rows - first < TILE_ROWS ? rows - first : TILE_ROWS;
        for (size_t r = 0; r < height; r++) {
            const size_t ahead = first + r + 4 < rows ? order[first + r + 4] : 0;
            for (size_t column = 0; column < COLUMNS; column += 32)
                __builtin_prefetch(in + ahead * COLUMNS + column);
            const uint16_t *row = in + (size_t)order[first + r] * COLUMNS;
            const size_t rotation = prng_below(&generator, COLUMNS);
            memcpy(tile[r].symbols + rotation, row, (COLUMNS - rotation) * sizeof *row);
            memcpy(tile[r].symbols, row + COLUMNS - rotation, rotation * sizeof *row);
        }
        if (height == TILE_ROWS)
            write_whole_tile(out + first, rows, tile);
        else
            write_last_tile(out + first, rows, tile, height);
    }
    secret_free(tile);
    free(order);

    for (size_t i = rows * COLUMNS; i < count; i++) {
        const size_t other = prng_below(&generator, (uint32_t)i + 1);
        out[i] = out[other];
        out[other] = in[i];
    }
}
