#include "lib/schemes/tree/transform.h"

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
