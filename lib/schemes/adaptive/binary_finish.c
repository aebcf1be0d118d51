#include "lib/schemes/adaptive/binary_finish.h"

#include <stdlib.h>
#include <string.h>

#include "lib/base/bitvec.h"
#include "lib/base/memory.h"

enum {
    MAX_SUSPECTS = 1024,
    /* With more unsatisfied checks than this, the wrong bits would not all be suspects. */
    MAX_UNSATISFIED = 128,
    /* Checks are added up modulo this number, which keeps the system small for any frame. */
    MAX_EQUATIONS = 2039,
    STRENGTHS = 129
};

/* One vector for each suspect and a last one for the residue: equations, then a bit a suspect. */
typedef struct {
    size_t suspects, equations;
    size_t equation_words, words;
    uint32_t *positions; /* of the suspects, least reliable first */
    uint64_t *vectors;
} linear_system;

static uint64_t *vector_of(const linear_system *system, size_t index)
{
    return system->vectors + index * system->words;
}

static void flip(uint64_t *words, size_t index)
{
    words[index / 64] ^= UINT64_C(1) << index % 64;
}

static size_t smaller(size_t a, size_t b)
{
    return a < b ? a : b;
}

/* A counting sort by strength, of which only the head is kept. */
static void find_suspects(linear_system *system, const binary_decoder *decoder, size_t bits)
{
    size_t next[STRENGTHS + 1] = {0};
    for (size_t first = 0; first < bits; first += decoder->lift) {
        const int8_t *column = binary_decoder_column(decoder, first / decoder->lift);
        for (size_t i = 0; i < smaller(decoder->lift, bits - first); i++)
            next[abs(column[i]) + 1]++;
    }
    for (size_t strength = 1; strength < STRENGTHS; strength++)
        next[strength] += next[strength - 1];
    for (size_t first = 0; first < bits; first += decoder->lift) {
        const int8_t *column = binary_decoder_column(decoder, first / decoder->lift);
        for (size_t i = 0; i < smaller(decoder->lift, bits - first); i++) {
            if (next[abs(column[i])] < system->suspects)
                system->positions[next[abs(column[i])]++] = (uint32_t)(first + i);
        }
    }
}

/* Lists the suspects of each block column, as chains that end in `suspects`. */
static uint32_t *chain_by_column(const linear_system *system, const binary_decoder *decoder)
{
    uint32_t *links = secret_alloc(decoder->columns + system->suspects, sizeof *links);
    for (size_t c = 0; c < decoder->columns; c++)
        links[system->suspects + c] = (uint32_t)system->suspects;
    for (uint32_t s = 0; s < system->suspects; s++) {
        uint32_t *head = &links[system->suspects + system->positions[s] / decoder->lift];
        links[s] = *head;
        *head = s;
    }
    return links;
}

static void enter_checks(const linear_system *system, const binary_code *code, size_t first_check,
                         const uint32_t *links)
{
    for (uint32_t row = 0; row < code->rows; row++) {
        for (uint32_t e = code->row_start[row]; e < code->row_start[row + 1]; e++) {
            const binary_edge edge = code->edges[e];
            for (uint32_t s = links[system->suspects + edge.column]; s < system->suspects;
                 s = links[s]) {
                const size_t check = first_check + (size_t)row * code->lift +
                                     ((system->positions[s] - edge.shift) & (code->lift - 1));
                flip(vector_of(system, s), check % system->equations);
            }
        }
    }
}

static void enter_equations(const linear_system *system, const binary_decoder *decoder)
{
    uint32_t *links = chain_by_column(system, decoder);
    size_t first_check = 0;
    for (size_t set = 0; set < decoder->set_count; set++) {
        const binary_code *code = &decoder->sets[set].code;
        enter_checks(system, code, first_check, links);
        uint64_t *residue = binary_decoder_residue(decoder, set);
        for (size_t i = 0; i < binary_code_checks(code); i++) {
            if (bit_at(residue, i))
                flip(vector_of(system, system->suspects), (first_check + i) % system->equations);
        }
        secret_free(residue);
        first_check += binary_code_checks(code);
    }
    for (size_t s = 0; s < system->suspects; s++)
        flip(vector_of(system, s) + system->equation_words, s);
    secret_free(links);
}

/* Clears the vector's leading equations by earlier vectors. Returns the first one left, if any. */
static size_t reduce(const linear_system *system, uint64_t *vector, uint64_t *const *leading)
{
    for (size_t w = 0; w < system->equation_words; w++) {
        while (vector[w] != 0) {
            const size_t equation = w * 64 + (size_t)__builtin_ctzll(vector[w]);
            if (leading[equation] == NULL)
                return equation;
            for (size_t i = w; i < system->words; i++)
                vector[i] ^= leading[equation][i];
        }
    }
    return system->equations;
}

/* Returns which suspects to flip, or NULL. A suspect that earlier ones can stand in for stays. */
static const uint64_t *solve(const linear_system *system)
{
    uint64_t **leading = secret_alloc(system->equations + 1, sizeof(uint64_t *));
    for (size_t s = 0; s < system->suspects; s++)
        leading[reduce(system, vector_of(system, s), leading)] = vector_of(system, s);
    uint64_t *residue = vector_of(system, system->suspects);
    const bool solvable = reduce(system, residue, leading) == system->equations;
    secret_free((void *)leading);
    return solvable ? residue + system->equation_words : NULL;
}

bool binary_finish(binary_decoder *decoder, size_t bits)
{
    if (binary_decoder_all_unsatisfied(decoder) > MAX_UNSATISFIED)
        return false;
    linear_system system = {.suspects = smaller(smaller(bits, 2 * decoder->checks), MAX_SUSPECTS),
                            .equations = smaller(decoder->checks, MAX_EQUATIONS)};
    system.equation_words = words_for_bits(system.equations);
    system.words = system.equation_words + words_for_bits(system.suspects);
    system.positions = secret_alloc(system.suspects, sizeof *system.positions);
    system.vectors = secret_alloc((system.suspects + 1) * system.words, sizeof *system.vectors);
    find_suspects(&system, decoder, bits);
    enter_equations(&system, decoder);

    const uint64_t *flips = solve(&system);
    for (size_t s = 0; flips != NULL && s < system.suspects; s++) {
        if (bit_at(flips, s))
            flip(decoder->word, system.positions[s]);
    }
    const bool finished = flips != NULL && binary_decoder_all_unsatisfied(decoder) == 0;
    secret_free(system.positions);
    secret_free(system.vectors);
    return finished;
}
