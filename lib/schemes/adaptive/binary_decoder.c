#include "lib/schemes/adaptive/binary_decoder.h"

#include <stdlib.h>
#include <string.h>

#include "lib/base/bitvec.h"
#include "lib/base/cpu.h"
#include "lib/base/memory.h"

enum {
    MAX_SWEEPS = 1000,
    /* The word is tested once no more than one check in so many disagrees with its inputs. */
    NEARLY_DONE = 200,
    NEARLY_DONE_SLACK = 8
};

static const binary_kernel *fastest_kernel(void)
{
#ifdef __x86_64__
    if (cpu_has(CPU_AVX2))
        return &binary_kernel_avx2;
#endif
    return &binary_kernel_portable;
}

static size_t edge_bits(const binary_code *code)
{
    return (size_t)code->row_start[code->rows] * code->lift;
}

binary_decoder binary_decoder_new(uint32_t lift, uint32_t columns)
{
    return (binary_decoder){
        .kernel = fastest_kernel(),
        .lift = lift,
        .columns = columns,
        .beliefs = secret_alloc(columns, lift + BINARY_OVERHANG),
        .word = secret_alloc(words_for_bits((size_t)columns * lift), sizeof(uint64_t))};
}

void binary_decoder_free(binary_decoder *decoder)
{
    for (size_t i = 0; i < decoder->set_count; i++) {
        binary_code_free(&decoder->sets[i].code);
        secret_free(decoder->sets[i].messages);
    }
    free(decoder->sets);
    secret_free(decoder->beliefs);
    secret_free(decoder->word);
    *decoder = (binary_decoder){0};
}

size_t binary_decoder_bytes(const binary_decoder *decoder)
{
    size_t bytes = (size_t)decoder->columns * (decoder->lift + BINARY_OVERHANG + decoder->lift / 8);
    for (size_t i = 0; i < decoder->set_count; i++) {
        const binary_code *code = &decoder->sets[i].code;
        bytes += code->row_start[code->rows] * sizeof *code->edges;
        bytes += decoder->sets[i].messages != NULL ? edge_bits(code) : 0;
    }
    return bytes;
}

void binary_decoder_add(binary_decoder *decoder, binary_code code, const uint64_t *syndrome)
{
    REQUIRE(code.lift == decoder->lift && code.columns == decoder->columns);
    decoder->sets = xrealloc(decoder->sets, decoder->set_count + 1, sizeof *decoder->sets);
    decoder->sets[decoder->set_count++] = (binary_checks){.code = code, .syndrome = syndrome};
    decoder->checks += binary_code_checks(&code);
}

void binary_decoder_start(binary_decoder *decoder)
{
    for (size_t c = 0; c < decoder->columns; c++) {
        int8_t *column = binary_decoder_column(decoder, c);
        memcpy(column + decoder->lift, column,
               decoder->lift < BINARY_OVERHANG ? decoder->lift : BINARY_OVERHANG);
    }
    for (size_t i = 0; i < decoder->set_count; i++) {
        secret_free(decoder->sets[i].messages);
        decoder->sets[i].messages = NULL;
    }
}

/* Marks, in secret memory that the caller frees, the checks of a set that `word` fails. */
static uint64_t *residue_of(const binary_decoder *decoder, size_t set)
{
    const binary_checks *checks = &decoder->sets[set];
    const size_t count = binary_code_checks(&checks->code);
    uint64_t *residue = secret_alloc(words_for_bits(count), sizeof *residue);
    memcpy(residue, checks->syndrome, count / 8);
    binary_code_add_syndrome(&checks->code, decoder->word, residue);
    return residue;
}

size_t binary_decoder_unsatisfied(const binary_decoder *decoder, size_t set)
{
    uint64_t *residue = residue_of(decoder, set);
    size_t count = 0;
    for (size_t w = words_for_bits(binary_code_checks(&decoder->sets[set].code)); w-- > 0;)
        count += (size_t)__builtin_popcountll(residue[w]);
    secret_free(residue);
    return count;
}

size_t binary_decoder_all_unsatisfied(const binary_decoder *decoder)
{
    size_t count = 0;
    for (size_t i = 0; i < decoder->set_count; i++)
        count += binary_decoder_unsatisfied(decoder, i);
    return count;
}

static bool solved(binary_decoder *decoder)
{
    for (size_t c = 0; c < decoder->columns; c++)
        decoder->kernel->decide(binary_decoder_column(decoder, c), decoder->lift,
                                (uint8_t *)decoder->word + c * decoder->lift / 8);
    return binary_decoder_all_unsatisfied(decoder) == 0;
}

/* Gives the new sets their messages, and returns scratch space for the widest row. */
static void *prepare(binary_decoder *decoder)
{
    uint32_t widest = 0;
    for (size_t i = 0; i < decoder->set_count; i++) {
        binary_checks *set = &decoder->sets[i];
        if (set->messages == NULL)
            set->messages = secret_alloc(edge_bits(&set->code), 1);
        for (uint32_t r = 0; r < set->code.rows; r++) {
            if (binary_code_degree(&set->code, r) > widest)
                widest = binary_code_degree(&set->code, r);
        }
    }
    return secret_alloc(widest, SCRATCH_PER_EDGE);
}

static binary_progress sweep(binary_decoder *decoder, void *scratch)
{
    binary_progress sums = {0};
    for (size_t i = 0; i < decoder->set_count; i++) {
        const binary_checks *set = &decoder->sets[i];
        const binary_code *code = &set->code;
        for (uint32_t r = 0; r < code->rows; r++) {
            const binary_row row = {
                .beliefs = decoder->beliefs,
                .edges = code->edges + code->row_start[r],
                .degree = binary_code_degree(code, r),
                .lift = code->lift,
                .messages = set->messages + (size_t)code->row_start[r] * code->lift,
                .syndrome = (const uint8_t *)set->syndrome + (size_t)r * code->lift / 8,
                .scratch = scratch};
            decoder->kernel->update(&row, &sums);
        }
        decoder->edges_done += edge_bits(code);
    }
    return sums;
}

bool binary_decoder_run(binary_decoder *decoder, binary_patience patience)
{
    REQUIRE(patience.window > 0 && patience.window <= BINARY_MAX_WINDOW);
    void *scratch = prepare(decoder);
    size_t recent[BINARY_MAX_WINDOW], strongest = 0;
    bool done = false;
    for (uint32_t count = 0; count < MAX_SWEEPS && !done; count++) {
        const binary_progress sums = sweep(decoder, scratch);
        if (sums.strength > strongest)
            strongest = sums.strength;
        size_t *earlier = &recent[count % patience.window];
        if (count >= patience.window &&
            (double)strongest <= (1 + patience.progress) * (double)*earlier)
            break;
        *earlier = strongest;
        done = sums.disagreeing <= decoder->checks / NEARLY_DONE + NEARLY_DONE_SLACK &&
               solved(decoder);
    }
    secret_free(scratch);
    return done || solved(decoder);
}

/* The MSC finish. */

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
        uint64_t *residue = residue_of(decoder, set);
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
