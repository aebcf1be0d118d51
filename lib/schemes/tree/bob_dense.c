/* Decodes a leaf with dense checks: trusts all but the weakest beliefs, and solves for those. */
#include "lib/schemes/tree/bob_solver.h"

#include <stdlib.h>

#include "lib/base/bitvec.h"
#include "lib/base/memory.h"
#include "lib/schemes/tree/transform.h"
#include "lib/schemes/tree/tree_plan.h"

enum {
    MAX_CHECKS = 64 * DENSE_MAX_ROWS,
    /* Beliefs are ranked to a quarter of a bit, and up to 64 bits. */
    RANK_STEP = BELIEF_PER_BIT / 4,
    RANKS = 256
};

/* The checks that some suspects would change, and which suspects those are. */
typedef struct {
    uint64_t checks[DENSE_MAX_ROWS], suspects[DENSE_MAX_ROWS];
} equation;

typedef struct {
    uint32_t words[MAX_CHECKS], suspects[MAX_CHECKS];
    equation residue;
    equation led_by[MAX_CHECKS]; /* in echelon form */
} workspace;

static size_t rank_of(uint16_t magnitude)
{
    return magnitude < RANK_STEP * RANKS ? magnitude / RANK_STEP : RANKS - 1;
}

/* The places of the `most` lowest magnitudes, lowest first: the head of a counting sort. */
static size_t find_weakest(uint32_t *places, size_t most, const uint16_t *magnitudes, size_t count)
{
    size_t next[RANKS + 1] = {0};
    for (size_t i = 0; i < count; i++)
        next[rank_of(magnitudes[i]) + 1]++;
    for (size_t rank = 1; rank < RANKS; rank++)
        next[rank] += next[rank - 1];
    for (size_t i = 0; i < count; i++) {
        size_t *slot = &next[rank_of(magnitudes[i])];
        if (*slot < most)
            places[(*slot)++] = (uint32_t)i;
    }
    return count < most ? count : most;
}

/* The weakest beliefs lie in the words with the weakest minima. */
static size_t find_suspects(workspace *work, size_t most, const belief *beliefs,
                            const uint16_t *minima, size_t word_count)
{
    const size_t words = find_weakest(work->words, most, minima, word_count);
    uint16_t *magnitudes = secret_alloc_unset(64 * words, sizeof *magnitudes);
    for (size_t w = 0; w < words; w++) {
        for (size_t i = 0; i < 64; i++)
            magnitudes[64 * w + i] = (uint16_t)abs(beliefs[(size_t)64 * work->words[w] + i]);
    }
    const size_t count = find_weakest(work->suspects, most, magnitudes, 64 * words);
    for (size_t s = 0; s < count; s++)
        work->suspects[s] = 64 * work->words[work->suspects[s] / 64] + work->suspects[s] % 64;
    secret_free(magnitudes);
    return count;
}

/* Clears leading checks by earlier equations. Returns the first one left, or MAX_CHECKS. */
static size_t reduce(const workspace *work, equation *sum, uint32_t rows)
{
    for (size_t w = 0; w < rows; w++) {
        while (sum->checks[w] != 0) {
            const size_t leading = 64 * w + (size_t)__builtin_ctzll(sum->checks[w]);
            const equation *earlier = &work->led_by[leading];
            if (earlier->checks[w] == 0)
                return leading;
            for (size_t i = 0; i < DENSE_MAX_ROWS; i++) {
                sum->checks[i] ^= earlier->checks[i];
                sum->suspects[i] ^= earlier->suspects[i];
            }
        }
    }
    return MAX_CHECKS;
}

/* Takes in one suspect after another, until they explain the residue. */
static bool eliminate(workspace *work, size_t suspects, size_t bits, uint32_t rows)
{
    bool solved = false;
    equation next;
    for (size_t s = 0; s < suspects && !solved; s++) {
        const uint32_t place = work->suspects[s];
        if (place >= bits)
            continue;
        next = (equation){{0}, {0}};
        next.suspects[s / 64] = UINT64_C(1) << s % 64;
        for (uint32_t row = 0; row < rows; row++)
            next.checks[row] = dense_term(row, place / 64, UINT64_C(1) << place % 64);
        const size_t leading = reduce(work, &next, rows);
        if (leading < MAX_CHECKS)
            work->led_by[leading] = next;
        solved = reduce(work, &work->residue, rows) == MAX_CHECKS;
    }
    secret_wipe(&next, sizeof next);
    return solved;
}

bool dense_solve(uint64_t *word, const belief *beliefs, size_t bits, const uint64_t *checks,
                 uint32_t rows)
{
    const size_t words = words_for_bits(bits);
    uint16_t *minima = secret_alloc_unset(words, sizeof *minima);
    belief_kernel_fastest()->decide(word, minima, beliefs, words);
    word[words - 1] &= transform_head_mask(bits - 64 * (words - 1));
    workspace *work = secret_alloc(1, sizeof *work);
    for (uint32_t row = 0; row < rows; row++)
        work->residue.checks[row] = checks[row] ^ dense_row(row, word, words);

    bool solved = reduce(work, &work->residue, rows) == MAX_CHECKS;
    if (!solved) {
        const size_t suspects = find_suspects(work, dense_suspects(rows), beliefs, minima, words);
        solved = eliminate(work, suspects, bits, rows);
        for (size_t s = 0; s < suspects && solved; s++)
            word[work->suspects[s] / 64] ^= (uint64_t)bit_at(work->residue.suspects, s)
                                            << work->suspects[s] % 64;
    }
    secret_free(work);
    secret_free(minima);
    return solved;
}
