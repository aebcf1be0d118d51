#include "lib/schemes/tree/transform.h"

#include <stdlib.h>
#include <string.h>

#include "lib/base/bitvec.h"
#include "lib/base/memory.h"
#include "lib/base/prng.h"

/* The compiler vectorises a loop of this fixed length even where it would not risk a remainder. */
enum {
    STRIDE = 8
};

static void add_words(uint64_t *restrict sum, const uint64_t *restrict term, size_t count)
{
    size_t w = 0;
    for (; w + STRIDE <= count; w += STRIDE) {
        for (size_t i = 0; i < STRIDE; i++)
            sum[w + i] ^= term[w + i];
    }
    for (; w < count; w++)
        sum[w] ^= term[w];
}

void transform_split(uint64_t *words, size_t bits)
{
    const size_t left = transform_left_bits(bits);
    add_words(words, words + left / 64, words_for_bits(bits - left));
}

/* These six levels commute, so this is its own inverse. Zeros at the word's end stay zeros. */
static uint64_t split_word(uint64_t word)
{
    uint64_t lower = UINT32_MAX;
    for (unsigned half = 32; half > 0; half /= 2, lower ^= lower << half)
        word ^= word >> half & lower;
    return word;
}

static void descend(uint64_t *words, size_t bits, bool undoing)
{
    if (!transform_can_split(bits)) {
        *words = split_word(*words);
        return;
    }
    const size_t left = transform_left_bits(bits);
    if (!undoing)
        transform_split(words, bits);
    descend(words, left, undoing);
    descend(words + left / 64, bits - left, undoing);
    if (undoing)
        transform_split(words, bits);
}

void transform_fully(uint64_t *words, size_t bits)
{
    descend(words, bits, false);
}

void transform_fully_undo(uint64_t *words, size_t bits)
{
    descend(words, bits, true);
}

/*
 * Spreading. Input and output are each cut into 64 strips of words. A tile takes one word from
 * every strip of the input, is transposed, and gives one word to every strip of the output. Each
 * strip starts at a random place and each word is rotated at random, so that the bits which the
 * polar transform pairs up are unrelated. What does not fill a tile is swapped with random bits
 * before it.
 */

enum {
    STRIPS = 64,
    TILE_BITS = 64 * STRIPS,
    /* Tiles are moved side by side: a cache line of each strip. */
    BATCH = 8,
    TURNS_PER_DRAW = 8
};

typedef struct {
    uint64_t words[STRIPS][BATCH];
} batch;

/* The input's or the output's side of the tiles. */
typedef struct {
    size_t length; /* of a strip, in words */
    size_t start[STRIPS];
    prng random;
} side;

static side side_new(size_t count, uint64_t seed, uint64_t draw)
{
    side self = {.length = count / TILE_BITS, .random = prng_seeded(seed, draw)};
    for (size_t s = 0; s < STRIPS; s++)
        self.start[s] = prng_below(&self.random, (uint32_t)self.length);
    return self;
}

static inline size_t place(const side *self, size_t strip, size_t tile)
{
    const size_t along = self->start[strip] + tile;
    return strip * self->length + (along < self->length ? along : along - self->length);
}

static void gather(side *self, const uint64_t *from, size_t first, size_t tiles, batch *into)
{
    for (size_t s = 0; s < STRIPS; s++) {
        uint64_t turns = prng_next(&self->random);
        for (size_t t = 0; t < tiles; t++, turns >>= 64 / TURNS_PER_DRAW)
            into->words[s][t] = transform_rotate(from[place(self, s, first + t)], turns);
    }
}

/* The inverse of gather. */
static void scatter(side *self, uint64_t *into, size_t first, size_t tiles, const batch *from)
{
    for (size_t s = 0; s < STRIPS; s++) {
        uint64_t turns = prng_next(&self->random);
        for (size_t t = 0; t < tiles; t++, turns >>= 64 / TURNS_PER_DRAW)
            into[place(self, s, first + t)] = transform_rotate(from->words[s][t], -turns);
    }
}

static inline void exchange(uint64_t *restrict a, uint64_t *restrict b, size_t shift,
                            uint64_t lower)
{
    for (size_t t = 0; t < BATCH; t++) {
        const uint64_t difference = (a[t] >> shift ^ b[t]) & lower;
        a[t] ^= difference << shift;
        b[t] ^= difference;
    }
}

static void transpose(batch *tiles)
{
    uint64_t lower = UINT32_MAX;
#pragma GCC unroll 6
    for (size_t shift = STRIPS / 2; shift > 0; shift /= 2, lower ^= lower << shift) {
        for (size_t s = 0; s < STRIPS; s = (s + shift + 1) & ~shift)
            exchange(tiles->words[s], tiles->words[s + shift], shift, lower);
    }
}

static void move_tiles(uint64_t *out, side *to, const uint64_t *in, side *from)
{
    batch *tiles = secret_alloc(1, sizeof *tiles);
    for (size_t first = 0; first < from->length; first += BATCH) {
        const size_t count = from->length - first < BATCH ? from->length - first : BATCH;
        gather(from, in, first, count, tiles);
        transpose(tiles);
        scatter(to, out, first, count, tiles);
    }
    secret_free(tiles);
}

static void swap_bits(uint64_t *words, size_t a, size_t b)
{
    const uint64_t differ = bit_at(words, a) != bit_at(words, b);
    words[a / 64] ^= differ << a % 64;
    words[b / 64] ^= differ << b % 64;
}

/* The partner of each bit after the last tile. */
static uint32_t *tail_partners(size_t count, uint64_t seed)
{
    prng random = prng_seeded(seed, 2);
    const size_t tail = count % TILE_BITS;
    uint32_t *partners = xcalloc(tail, sizeof *partners);
    for (size_t i = 0; i < tail; i++)
        partners[i] = prng_below(&random, (uint32_t)(count - tail + i + 1));
    return partners;
}

void spread_bits(uint64_t *out, const uint64_t *in, size_t count, uint64_t seed)
{
    side from = side_new(count, seed, 0), to = side_new(count, seed, 1);
    move_tiles(out, &to, in, &from);
    const size_t tail = count % TILE_BITS, tiled = count - tail;
    memcpy(out + tiled / 64, in + tiled / 64, words_for_bits(tail) * sizeof *out);
    uint32_t *partners = tail_partners(count, seed);
    for (size_t i = 0; i < tail; i++)
        swap_bits(out, tiled + i, partners[i]);
    free(partners);
}

void spread_undo(uint64_t *out, const uint64_t *in, size_t count, uint64_t seed)
{
    uint64_t *spread = secret_alloc_unset(words_for_bits(count), sizeof *spread);
    memcpy(spread, in, words_for_bits(count) * sizeof *spread);
    const size_t tail = count % TILE_BITS, tiled = count - tail;
    uint32_t *partners = tail_partners(count, seed);
    for (size_t i = tail; i-- > 0;)
        swap_bits(spread, tiled + i, partners[i]);
    free(partners);

    uint64_t *arrived = secret_alloc_unset(tiled / 64, sizeof *arrived);
    side to = side_new(count, seed, 0), from = side_new(count, seed, 1);
    move_tiles(arrived, &to, spread, &from);
    for (size_t w = 0; w < words_for_bits(count); w++)
        out[w] |= w < tiled / 64 ? arrived[w] : spread[w];
    secret_free(arrived);
    secret_free(spread);
}
