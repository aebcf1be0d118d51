/*
 * The input is read as rows of 256 symbols. The rows are put in random order, each is rotated at
 * random, and the columns are written out. That deals every burst evenly, as a full random
 * permutation does only on average, and it works within the cache.
 */
#include "common/code/shuffle.h"

#include <stdlib.h>
#include <string.h>

#include "common/runtime/memory.h"
#include "common/runtime/prng.h"

enum {
    COLUMNS = 256,
    TILE_ROWS = 32
};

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

void shuffle_symbols(uint16_t *out, const uint16_t *in, size_t count, uint64_t seed)
{
    prng generator = prng_seeded(seed, 0);
    const size_t rows = count / COLUMNS;
    uint32_t *order = random_order(&generator, (uint32_t)rows);
    /* Transposed, so that a column of the tile is written out in one piece. */
    uint16_t(*tile)[TILE_ROWS] = secret_alloc(COLUMNS, sizeof *tile);
    for (size_t first = 0; first < rows; first += TILE_ROWS) {
        const size_t height = rows - first < TILE_ROWS ? rows - first : TILE_ROWS;
        for (size_t r = 0; r < height; r++) {
            const uint16_t *row = in + (size_t)order[first + r] * COLUMNS;
            const size_t rotation = prng_below(&generator, COLUMNS);
#pragma GCC unroll 8
            for (size_t column = 0; column < COLUMNS; column++)
                tile[(uint8_t)(column + rotation)][r] = row[column];
        }
        for (size_t column = 0; column < COLUMNS; column++)
            memcpy(out + column * rows + first, tile[column], height * sizeof *out);
    }
    secret_free(tile);
    free(order);

    for (size_t i = rows * COLUMNS; i < count; i++) {
        const size_t other = prng_below(&generator, (uint32_t)i + 1);
        out[i] = out[other];
        out[other] = in[i];
    }
}
