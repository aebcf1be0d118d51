#include "lib/bounds/sample.h"

#include <stdlib.h>

#include "lib/base/memory.h"

/* Reconciliation needs no more than this to learn the channel. */
enum {
    CHANNEL_SAMPLE_MAX = 8192
};

uint64_t sample_limit(const security_model *model, uint64_t symbols, size_t granule)
{
    if (!model->protocol->limits_sample)
        return symbols;
    const bool tests_secrecy = model_rules_for(model, granule > 1).sample_tests_secrecy;
    return (tests_secrecy || symbols / 2 < CHANNEL_SAMPLE_MAX ? symbols / 2 : CHANNEL_SAMPLE_MAX) +
           granule - 1;
}

enum {
    WORDS_AT_ONCE = 64
};

typedef struct {
    const randomness *source;
    bool failed;
    uint32_t words[WORDS_AT_ONCE];
    size_t left;
} random_words;

/* Lemire's method: exactly uniform, and under 3% of the words are rejected. */
static uint32_t uniform_below(random_words *from, uint32_t count)
{
    for (;;) {
        if (from->left == 0) {
            from->failed =
                from->failed || !random_fill(from->source, from->words, sizeof from->words);
            from->left = WORDS_AT_ONCE;
        }
        const uint64_t product = (uint64_t)from->words[--from->left] * count;
        if ((uint32_t)product >= -count % count || from->failed)
            return (uint32_t)(product >> 32);
    }
}

uint64_t sample_random_bytes(uint64_t count)
{
    return sizeof(uint32_t) * (count + count / 16 + 2 * WORDS_AT_ONCE);
}

bool sample_draw(uint32_t *positions, size_t count, uint32_t symbols, const randomness *source)
{
    /* Floyd's algorithm. */
    uint64_t *chosen = xcalloc(words_for_bits(symbols), sizeof *chosen);
    random_words from = {.source = source};
    for (uint32_t last = symbols - (uint32_t)count; last < symbols; last++) {
        const uint32_t candidate = uniform_below(&from, last + 1);
        const uint32_t position = bit_at(chosen, candidate) ? last : candidate;
        chosen[position / 64] |= UINT64_C(1) << position % 64;
    }
    for (uint32_t word = 0; word < words_for_bits(symbols); word++)
        for (uint64_t bits = chosen[word]; bits != 0; bits &= bits - 1)
            *positions++ = 64 * word + (uint32_t)__builtin_ctzll(bits);
    free(chosen);
    return !from.failed;
}

void sample_remove(symbol_array *symbols, const uint32_t *positions, size_t count, uint16_t *sample)
{
    bitvec mask = {0};
    bitvec_resize(&mask, symbols->count);
    for (size_t i = 0; i < count; i++) {
        sample[i] = symbols_at(symbols, positions[i]);
        mask.words[positions[i] / 64] |= UINT64_C(1) << positions[i] % 64;
    }
    symbol_array halves[2];
    symbols_split(halves, symbols, &mask);
    symbols_free(symbols);
    *symbols = halves[0];
    symbols_free(&halves[1]);
    bitvec_free(&mask);
}
